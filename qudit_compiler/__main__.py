from qudit_compiler.cli import main

main()
