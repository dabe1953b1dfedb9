from lapht.cli import main

main()
