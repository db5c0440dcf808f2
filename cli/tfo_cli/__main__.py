from tfo_cli.main import main

main()
