from dendlearn.cli.main import main

main()
