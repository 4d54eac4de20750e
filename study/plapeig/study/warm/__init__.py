"""Local jobs start as forks of a process that has imported their libraries, which takes longer than most of them do.

That process never starts MPI or PETSc, which would not survive a fork.
"""

# Names the private folder with the server's socket, and with a file for each client that names its worker.
FOLDER = "PLAPEIG_WARM_START"
SOCKET = "socket"
STREAMS = [0, 1, 2]
