"""Prints the folder that holds frontier.h, for a compiler's -I."""

from pathlib import Path

if __name__ == "__main__":
    print(Path(__file__).with_name("include"))
