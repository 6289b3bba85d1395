"""What the standard library lacks in the WebAssembly sandbox, which is CPython 3.14 on WASI."""

_ABSENT = """
    _ctypes _curses _lzma _bz2 _multiprocessing _sqlite3 _ssl _tkinter bz2 ctypes curses fcntl grp
    idlelib lzma mmap msvcrt nt pty pwd readline resource sqlite3 ssl syslog termios tkinter tty
    turtle turtledemo winreg winsound
"""
# Python 3.11 has these, and 3.14 no longer does.
_REMOVED = """
    aifc asynchat asyncore audioop cgi cgitb chunk crypt distutils imghdr imp lib2to3 mailcap msilib
    nis nntplib ossaudiodev pipes smtpd sndhdr spwd sunau telnetlib uu xdrlib
"""
# These import, but are of no use without threads, processes, signals or sockets.
_USELESS = """
    _thread asyncio concurrent ftplib imaplib multiprocessing poplib select selectors signal smtplib
    socket socketserver subprocess threading webbrowser
"""

MISSING: frozenset[str] = frozenset((_ABSENT + _REMOVED + _USELESS).split())
"""The top-level modules that cannot be imported there, or are of no use there."""
