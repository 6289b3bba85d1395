#!/bin/sh
# Finds the number below LIMIT with the longest Collatz chain. After each BATCH of numbers it
# writes its state to a file and exits with 85, so that any provider can carry on from there.
#
#   frontier submit --program examples/longest_collatz.sh --arg 10000 --local \
#       --checkpoint-exit-code 85 --checkpoint-file state
set -eu
limit=${1:?usage: longest_collatz.sh LIMIT [BATCH]}
batch=${2:-2000}

next=1 best=1 most=0
if [ -f state ]; then read -r next best most < state; fi

pause_at=$((next + batch))
trap 'pause_at=0' TERM  # The provider wants its machine back.

while [ "$next" -lt "$limit" ]; do
    if [ "$next" -ge "$pause_at" ]; then
        echo "$next $best $most" > state
        exit 85
    fi
    n=$next steps=0
    while [ "$n" -ne 1 ]; do
        n=$((n % 2 ? 3 * n + 1 : n / 2)) steps=$((steps + 1))
    done
    if [ "$steps" -gt "$most" ]; then best=$next most=$steps; fi
    next=$((next + 1))
done
echo "$best takes $most steps"
