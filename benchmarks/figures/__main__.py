import sys

from benchmarks.figures.command import main

if __name__ == "__main__":
    sys.exit(main())
