package main

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

func (s *shell) fields(line string, more ...string) (all map[string]any) {
	s.Helper()
	out := s.want(exitDone, line, append(more, "--json")...).stdout
	require.NoError(s, json.Unmarshal([]byte(out), &all), out)
	return all
}

func TestInfoOfEachTag(t *testing.T) {
	t.Parallel()
	for _, c := range sim.Cards() {
		if c.Kind != sim.Tag && c.Name != "visa" {
			continue
		}
		t.Run(c.Name, func(t *testing.T) {
			t.Parallel()
			s := newShell(t)
			s.vars[envPassword] = "0BADC0DE"
			info := s.fields("info --card " + c.Name)
			require.Equal(t, false, info["write_protected"])
			require.Contains(t, info, "original")
			delete(s.vars, envPassword)
			for name, value := range s.fields("read --card " + c.Name) {
				if name != "stages" && name != "exchanges" {
					require.Equal(t, value, info[name], name)
				}
			}
		})
	}
	require.Regexp(t, `(?s)Write protected +no\n.*user memory, 504 bytes`, newShell(t).want(exitDone, "info --card ntag215").stdout)
}

func TestProtectAndUnprotect(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	closed, open := s.path("closed.nfc"), s.path("open.nfc")
	s.want(exitUsage, "protect --card ntag213 --new-password 01020304")
	s.want(exitUsage, "protect --card ntag213 --yes --new-password 0102")
	require.Contains(t, s.want(exitFailed, "protect --card classic1k --yes --new-password 01020304").stderr, "Classic")
	s.want(exitDone, "protect --card ntag213 --yes --new-password 01020304 --save", closed)
	require.Equal(t, true, s.fields("info --card", closed)["write_protected"])
	require.Contains(t, s.want(exitFailed, "write --text x --card", closed).stderr, "--password")
	require.Contains(t, s.want(exitFailed, "unprotect --card", closed).stderr, "--password")
	s.want(exitDone, "unprotect --password 01020304 --card", closed, "--save", open)
	s.want(exitDone, "write --text x --card", open)
}

func TestCloneIsNamed(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	chip, err := tagsim.NewType2(tags.NTAG213, []byte{0x1D, 1, 2, 3, 4, 5, 6})
	require.NoError(t, err)
	image, clone, closed := chip.Image(), s.path("clone.nfc"), s.path("closed.nfc")
	image.Version = nil
	_, err = dump.Save(clone, image, dump.Options{})
	require.NoError(t, err)
	const protect = "protect --yes --reads --new-password 01020304 --card"
	refusal := s.want(exitFailed, protect, clone).stderr
	require.Contains(t, refusal, "--chip")
	require.NotContains(t, refusal, "reader")
	s.want(exitUsage, protect, clone, "--chip", "nonsense")
	s.want(exitFailed, protect, clone, "--chip", "ntag215")
	require.Equal(t, "NTAG213", s.json(exitDone, protect, clone, "--chip", "ntag213", "--save", closed).Product)
	require.True(t, s.json(exitDone, "read --chip ntag213 --card", closed).Protected)
	s.want(exitDone, "unprotect --chip ntag213 --password 01020304 --card", closed)
}

func TestKeyFileOpensAClassic(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	s.want(exitDone, "format --card classic1k-blank --key-b 0A0B0C0D0E0F --save", s.path("c.mct"))
	s.want(exitDone, "lock --yes --card", s.path("c.mct"), "--key", s.write("std.keys", "# Ours\n111111111111\n0A0B0C0D0E0F\n"))
	require.Contains(t, s.want(exitUsage, "read --card classic1k --key", s.write("bad.keys", "\n12\n")).stderr, "line 2")
}

func TestWriteWithSteps(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	wrote := s.json(exitDone, "write --card ntag213 --uri a:{uid}/{ctr}/{other} --save", s.path("t.nfc"))
	require.Equal(t, "a:"+wrote.UID+"/000001/{other}", s.json(exitDone, "read --card", s.path("t.nfc")).Records[0].URI)
	s.want(exitUsage, "write --card ntag213 --text x --lock")
	require.True(t, s.json(exitDone, "write --card ntag213 --text x --lock --yes").ReadOnly)
	require.Contains(t, s.want(exitFailed, "write --card ntag213 --text x --blank").stderr, "not blank")

	path := s.write("b.csv", "serial,url,lock\nS1,https://a.example/{uid},yes\n")
	require.Contains(t, s.want(exitUsage, "write --card ntag213 --batch", path).stderr, "line 2")
	require.NoFileExists(t, path+".sim.progress")
	s.want(exitDone, "write --card ntag213 --yes --text {serial} --batch", path)
	uid := s.writtenTags(path)["2"]
	require.Contains(t, s.read(path+".sim.results.csv"), `"https://a.example/`+uid+`; S1 (en)",,S1`)
}

func TestSUN(t *testing.T) {
	t.Parallel()
	s := newShell(t)
	const master, provision = " --master 000102030405060708090A0B0C0D0E0F", "sun provision --card ntag424 --url https://a.example/?p={picc}&c={mac}"
	s.want(exitUsage, provision+master)
	s.want(exitUsage, provision+" --yes")
	s.want(exitUsage, "sun provision --card ntag424 --yes --url https://a.example/"+master)
	s.want(exitUsage, "sun verify https://a.example/")
	s.want(exitUsage, "serve --no-reader"+master)
	for _, keys := range []string{master, master + " --bolt-card 1"} {
		uid := s.json(exitDone, provision+keys+" --yes --save", s.path("t.json")).UID
		url := s.json(exitDone, "read --card", s.path("t.json")).Records[0].URI
		require.Equal(t, map[string]any{"uid": uid, "counter": 1.0, "file_data": "", "mode": "AES"}, s.fields("sun verify"+keys, url))
		s.want(exitFailed, "sun verify"+master+" --bolt-card 2", url)
		s.want(exitFailed, "write --text x --card", s.path("t.json"))
		s.want(exitDone, "sun reset --yes"+keys+" --card", s.path("t.json"), "--save", s.path("reset.json"))
		s.want(exitDone, "write --text x --card", s.path("reset.json"))
	}
	zeros := strings.Repeat("0", 32)
	got := s.fields("sun verify https://a.example/?e=EF963FF7828658A599F3041510671E8894EED9EE65337086 --meta-key", zeros, "--file-key", zeros)
	require.Equal(t, []any{"04DE5F1EACC040", 61.0}, []any{got["uid"], got["counter"]})
}
