from ccil_rllib.cli.main import main

main()
