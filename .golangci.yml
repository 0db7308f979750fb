version: "2"

run:
  timeout: 20m

issues:
  max-issues-per-linter: 0
  max-same-issues: 0

formatters:
  enable: [gofmt, goimports]
  settings:
    goimports:
      local-prefixes: [github.com/tapkern/tapkern]

linters:
  default: standard
  enable:
    - bodyclose
    - copyloopvar
    - depguard
    - durationcheck
    - errorlint
    - gocritic
    - gosec
    - intrange
    - nilerr
    - nolintlint
    - revive
    - unconvert
    - usestdlibvars
    - wastedassign
  settings:
    errcheck:
      exclude-functions:
        - (*os.File).Close
        - fmt.Fprint
        - fmt.Fprintf
        - fmt.Fprintln
    gosec:
      excludes:
        - G115 # Protocol code narrows to bytes throughout, after its own length checks.
        - G304 # Opening the file that the caller names is the job.
        - G401 # The card standards prescribe SHA-1 and DES: this and the next three.
        - G405
        - G502
        - G505
        - G602 # It cannot follow a length check made in another function; the fuzz targets do.
    nolintlint:
      require-explanation: true
      require-specific: true
    depguard:
      rules:
        internal:
          list-mode: lax
          files: ["${base-path}/internal/**", "!${base-path}/internal/rig/**", "!$test"]
          allow: [github.com/tapkern/tapkern/internal]
          deny:
            - { pkg: github.com/tapkern/tapkern, desc: the helpers import nothing of ours but one another }
            - { pkg: github.com/tapkern/tapkern/internal/rig, desc: the rigs lie above the helpers }
        codecs:
          list-mode: strict
          files: ["${base-path}/tlv/**", "${base-path}/ndef/**", "!$test"]
          allow:
            - $gostd
            - golang.org/x/text
            - github.com/tapkern/tapkern/internal
            - github.com/tapkern/tapkern/ndef
        apdu:
          list-mode: strict
          files: ["${base-path}/apdu/**", "!$test"]
          allow:
            - $gostd
            - github.com/tapkern/tapkern/internal
            - github.com/tapkern/tapkern/tlv
        readers:
          list-mode: lax
          files: ["${base-path}/readers/**", "!$test"]
          deny:
            - { pkg: github.com/tapkern/tapkern/tags, desc: readers lie below tags }
            - { pkg: github.com/tapkern/tapkern/kernel, desc: readers lie below the kernel }
            - { pkg: github.com/tapkern/tapkern/mpos, desc: readers lie below mpos }
        tags:
          list-mode: strict
          files: ["${base-path}/tags/**", "!$test"]
          allow:
            - $gostd
            - golang.org/x/text
            - github.com/tapkern/tapkern/internal
            - github.com/tapkern/tapkern/tlv
            - github.com/tapkern/tapkern/ndef
            - github.com/tapkern/tapkern/apdu
            - github.com/tapkern/tapkern/readers$
            - github.com/tapkern/tapkern/tags
        kernel:
          list-mode: strict
          files: ["${base-path}/kernel/**", "!$test"]
          allow:
            - $gostd
            - golang.org/x/text
            - github.com/tapkern/tapkern/internal
            - github.com/tapkern/tapkern/tlv
            - github.com/tapkern/tapkern/ndef
            - github.com/tapkern/tapkern/apdu
            - github.com/tapkern/tapkern/readers$
            - github.com/tapkern/tapkern/tags
            - github.com/tapkern/tapkern/kernel
        emv:
          list-mode: lax
          files: ["${base-path}/kernel/emv/**", "!$test"]
          deny:
            - { pkg: github.com/tapkern/tapkern/readers, desc: the EMV kernel talks to an apdu.Transmitter }
            - { pkg: github.com/tapkern/tapkern/tags, desc: the EMV kernel talks to an apdu.Transmitter }
        edge:
          list-mode: lax
          files: ["${base-path}/mpos/edge/**", "${base-path}/cmd/tapedge/**", "!$test"]
          allow:
            - github.com/tapkern/tapkern/mpos/edge
          deny:
            - { pkg: github.com/tapkern/tapkern/mpos, desc: the edge imports nothing else of mpos }
        sim:
          list-mode: lax
          files:
            - $all
            - "!$test"
            - "!${base-path}/sim/**"
            - "!${base-path}/cmd/**"
            - "!${base-path}/benchmarks/**"
            - "!${base-path}/fuzz/**"
            - "!${base-path}/internal/rig/**"
          deny:
            - { pkg: github.com/tapkern/tapkern/sim, desc: "only tests, benchmarks, fuzz targets and commands use the simulator" }
        emulators:
          list-mode: strict
          files: ["${base-path}/sim/readersim/**", "!$test"]
          allow: # An emulator shares no framing code with its driver.
            - $gostd
            - github.com/tapkern/tapkern/readers$
            - github.com/tapkern/tapkern/sim
  exclusions:
    rules:
      - path: _test\.go
        linters: [gosec]
        text: G(204|404|702) # Tests start their own programs, and seed their randomness.
      - path: internal/rig/testenv/
        linters: [gosec]
        text: G703 # The path of the vectors is the tester's own.
