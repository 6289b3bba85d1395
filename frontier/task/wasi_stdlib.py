"""What the standard library lacks in the WebAssembly sandbox, which is CPython 3.14 on WASI."""

_ABSENT = """
    _bz2 _ctypes _curses _curses_panel _dbm _gdbm _hashlib _lzma _multiprocessing _overlapped
    _posixshmem _posixsubprocess _scproxy _ssl _tkinter _uuid _winapi _interpchannels _interpqueues
    _interpreters _remote_debugging _wmi _zstd bz2 ctypes curses ensurepip fcntl grp idlelib lzma
    mmap msvcrt nt pty pwd readline resource ssl syslog termios tkinter tty turtle turtledemo winreg
    winsound
"""
# Python 3.11, 3.12 or 3.13 has these, and 3.14 no longer does.
_REMOVED = """
    _bootsubprocess _compression _crypt _msi _sha256 _sha512 aifc asynchat asyncore audioop cgi
    cgitb chunk crypt distutils imghdr imp lib2to3 mailcap msilib nis nntplib ossaudiodev pipes
    smtpd sndhdr spwd sunau telnetlib uu xdrlib
"""
# These import, but are of no use without threads, processes, signals, sockets or zone files.
_USELESS = """
    _thread asyncio concurrent ftplib imaplib multiprocessing poplib select selectors signal smtplib
    socket socketserver subprocess threading webbrowser zoneinfo
"""

UNIMPORTABLE: frozenset[str] = frozenset((_ABSENT + _REMOVED).split())

MISSING: frozenset[str] = UNIMPORTABLE | frozenset(_USELESS.split())
"""The top-level modules that cannot be imported there, or are of no use there."""
