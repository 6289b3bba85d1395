"""The sandbox's side of a call. It travels in each function's bundle, under another name.

So it is signed with the function, and both ends always have the same version of it. It may import
only the standard library, `frontier` and, relatively, itself.
"""
