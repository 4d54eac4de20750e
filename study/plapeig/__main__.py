from plapeig.cli import run

run()
