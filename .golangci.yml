version: "2"

run:
  timeout: 10m

linters:
  default: standard
  enable: [errorlint, funlen, gocritic, lll, misspell, nolintlint, revive, unconvert, unparam]
  settings:
    errcheck:
      # Printing to a terminal, and closing what was only read or is being abandoned.
      exclude-functions:
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
        - (io.Closer).Close
        - (net.Conn).Close
        - (net.Listener).Close
        - (*net.conn).Close
        - (*os.File).Close
        - (*net.TCPListener).Close
    misspell:
      ignore-rules: [realtion, originas] # the tests misspell on purpose; a CSV heading
    funlen:
      lines: 60
      statements: 50
    lll:
      line-length: 150
  exclusions:
    rules:
      - path: _test\.go
        linters: [lll]

issues:
  max-issues-per-linter: 0
  max-same-issues: 0
