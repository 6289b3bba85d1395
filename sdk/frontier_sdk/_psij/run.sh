#!/bin/bash
# Starts one PSI/J job on a provider. translation.py writes the arguments:
#
#   COPIES INHERIT MERGE SHIPPED EXECUTABLE [NAME=VALUE]... -- [ARGUMENT]...
#
# The job's text is only ever data here. Its launch scripts share this shell, hence the prefix on
# every name, and they may change folder, hence the absolute paths.
set -e

# Replaces each ${NAME}, once, and leaves the outcome in _psij_text.
_psij_expand() {
    local _psij_rest=$1 _psij_pattern='\$\{([A-Za-z_][A-Za-z0-9_]*)\}' _psij_name _psij_before
    _psij_text=
    while [[ $_psij_rest =~ $_psij_pattern ]]; do
        _psij_name=${BASH_REMATCH[1]}
        _psij_before=${_psij_rest%%"${BASH_REMATCH[0]}"*}
        _psij_text+=$_psij_before${!_psij_name-}
        _psij_rest=${_psij_rest:${#_psij_before}+${#BASH_REMATCH[0]}}
    done
    _psij_text+=$_psij_rest
}

_psij_source() {
    if [[ -e $_psij_home/$1 ]]; then . "$_psij_home/$1" >&2; fi
}

_psij_home=$PWD _psij_copies=$1 _psij_inherit=$2 _psij_merge=$3 _psij_shipped=$4
_psij_command=("$5")
shift 5

if ((_psij_merge)); then exec 2>&1; fi
if ((_psij_shipped)); then
    _psij_command=("$_psij_home/$_psij_command")
    [[ -x $_psij_command ]] || chmod +x "$_psij_command"
fi

for ((_psij_copy = 0; _psij_copy < _psij_copies; _psij_copy++)); do
    echo localhost
done >.psij-nodes
export PSIJ_NODEFILE=$_psij_home/.psij-nodes

if ((!_psij_inherit)); then export -n $(compgen -e); fi
while [[ $1 != -- ]]; do
    _psij_expand "$1"
    export "$_psij_text"
    shift
done
shift

_psij_source .psij-pre-launch

for _psij_argument; do
    _psij_expand "$_psij_argument"
    _psij_command+=("$_psij_text")
done

_psij_stdin=$_psij_home/.psij-stdin
[[ -e $_psij_stdin ]] || _psij_stdin=/dev/null

# With exec, a name such as `echo` is the program, and never a builtin or a function.
_psij_status=0
if ((_psij_copies == 1)); then
    (exec -- "${_psij_command[@]}") <"$_psij_stdin" || _psij_status=$?
else
    _psij_children=()
    for ((_psij_copy = 1; _psij_copy <= _psij_copies; _psij_copy++)); do
        (
            export _PSI_J_PROCESS_COUNT=$_psij_copies _PSI_J_PROCESS_INDEX_=$_psij_copy
            exec -- "${_psij_command[@]}"
        ) <"$_psij_stdin" &
        _psij_children+=("$!")
    done
    for _psij_child in "${_psij_children[@]}"; do
        wait "$_psij_child" || _psij_status=$?
    done
fi

_psij_source .psij-post-launch
exit "$_psij_status"
