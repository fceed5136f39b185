from pvedge.cli.main import main

main()
