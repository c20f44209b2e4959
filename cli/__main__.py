from railgram.cli.main import main

main()
