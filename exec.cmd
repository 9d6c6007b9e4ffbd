@rem Lets cmd.exe run `npm start`, whose `exec` makes a POSIX shell pass signals on to the server.
@%*
