from reactdsl.cli import main

main()
