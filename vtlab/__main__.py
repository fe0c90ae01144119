from vtlab.cli import main

main()
