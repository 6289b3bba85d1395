from frontier_sdk.cli import main

main()
