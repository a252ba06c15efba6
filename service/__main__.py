"""`python -m service`, which is the `posmdp` command."""

from service.cli import main

main()
