package main

import (
	"testing"

	"github.com/stretchr/testify/assert"
)

func TestDoctor(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	file := s.path("report.json")
	out := s.want(exitDone, "doctor --reader sim:acr1281u --card ntag215 --save", file)
	assert.Regexp(t, `ok +direct route +FF0000000160 gives 0004`, out.stdout)
	assert.Contains(t, out.stdout, "04************")
	assert.JSONEq(t, s.want(exitDone, "doctor --json --reader sim:acr1281u --card ntag215 --save", file).stdout, s.read(file))
	assert.Contains(t, s.want(exitDone, "doctor --reader sim:acr122l --save", file).stdout, "put a card on")

	assert.Contains(t, s.want(exitFailed, "doctor --save", file, "--reader", "serial:"+s.path("ttyUSB0")).stdout, "plug the reader")
	assert.Contains(t, s.read(file), `"result": "failed"`)
	s.want(exitUsage, "doctor --reader sim:nothing --save", file)
}
