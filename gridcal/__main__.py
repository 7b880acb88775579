from gridcal.cli.main import main

main()
