"""The operating system: safe output files, threads, sockets, standard input and message text."""
