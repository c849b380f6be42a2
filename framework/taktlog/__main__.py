"""`python -m taktlog`."""

from taktlog._cli.main import main

main()
