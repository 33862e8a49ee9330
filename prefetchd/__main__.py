from prefetchd.cli.main import main

main()
