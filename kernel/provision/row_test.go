package provision_test

import (
	"bytes"
	"encoding/csv"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"github.com/tapkern/tapkern/internal/rig/cardtest"
	"github.com/tapkern/tapkern/internal/rig/testenv"
	"github.com/tapkern/tapkern/internal/textfile"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/kernel/provision"
	"github.com/tapkern/tapkern/ndef"
	"github.com/tapkern/tapkern/sim"
	"github.com/tapkern/tapkern/sim/tagsim"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/sun"
)

func parse(t *testing.T, text string, o provision.Options) *provision.Sheet {
	t.Helper()
	o.Lang = "en"
	sheet, err := provision.ParseSheet([]byte(text), o)
	require.NoError(t, err)
	return sheet
}

func issuer(t *testing.T) *sun.Issuer {
	issuer, err := sun.NewIssuer([]byte("0123456789abcdef"))
	require.NoError(t, err)
	return issuer
}

// results returns each line of a closed run's results, by heading.
func results(t *testing.T, run *provision.Run) (lines []map[string]string) {
	require.NoError(t, run.Close())
	text, err := textfile.ReadText(run.Summary().Results)
	require.NoError(t, err)
	table, err := csv.NewReader(bytes.NewReader(text)).ReadAll()
	require.NoError(t, err)
	for _, cells := range table[1:] {
		line := map[string]string{}
		for i, heading := range table[0] {
			line[heading] = cells[i]
		}
		lines = append(lines, line)
	}
	return lines
}

func uidOf(tag tagsim.Tag) string { return fmt.Sprintf("%X", tag.Image().UID) }

func inspect(t *testing.T, tag tagsim.Tag) (r kernel.Report) {
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(tag)) {
		require.NoError(t, err)
		v, err := tap.Open(t.Context(), nil)
		require.NoError(t, err)
		require.NoError(t, v.Do(t.Context(), kernel.Task{Action: kernel.Inspect}))
		return v.Report
	}
	return r
}

func TestEveryRowIsCheckedFirst(t *testing.T) {
	t.Parallel()
	_, err := provision.ParseSheet([]byte("url\nhttps://a.example/1\n#N/A\nwww.a.example/3\n"), provision.Options{})
	require.Regexp(t, `^line 3: .*#N/A\nline 4: .*scheme`, err)
	for file, says := range map[string]string{
		"url\nwww.a.example:8080/x":                      "scheme",
		"url\nhttps:/a.example":                          "scheme",
		"url\nhttps://a.example/a b":                     "spaces",
		"poster\na.example;title=x":                      "scheme",
		"id,text\n1,#REF!":                               "error #REF!",
		"url\nhttps://a.example/{serial}":                "no column",
		"serial,url\n,https://a.example/{serial}":        "is empty",
		"serial,url\n1.2E+13,https://a.example/{serial}": "1.2E+13",
		"name,text\n#VALUE!,Hi {name}":                   "#VALUE!",
		"url,lock\ntel:1,perhaps":                        "lock",
		"url,lock,Lock\ntel:1,yes,no":                    "two columns",
		"url,password\ntel:1,123456":                     "4 bytes",
		"url,wifi,password\ntel:1,,espresso1":            "no network",
		"wifi,password\nCafe,short":                      "wifi",
		"url\nhttps://a.example/{ctr}/{ctr}":             "only once",
		"url\nhttps://a.example/{picc}/{mac}":            "master key",
		"url\nhttps://a.example/p/#N/A":                  "spreadsheet's error",
		"url\ntel:4.91512E+12":                           "rounded",
		"url\nhttps://a.example/?n=1.2E+13&x":            "rounded",
		"wifi,password\nCafe,1.23457E+11":                "rounded",
		"url\nC:\\x\\y":                                  "scheme",
		"url\nhttps://a.example/{a":                      "brace",
		"base,url\nhttps://a.example/{uid},{base}":       "brace",
		"text,password\nPIN {password},01020304":         "would show a password",
		"wifi,text,password\nCafe,{password},espresso1":  "would show a password",
		"text,new-password\n{New Password},01020304":     "would show a password",
		"wifi,Wi-Fi password\nCafe,espresso1":            "would be open",
		"wifi,WPA_key\nCafe,espresso1":                   "would be open",
		"sun,text\nhttps://a.example/{picc}/{mac},x":     "whole message",
	} {
		_, err := provision.ParseSheet([]byte(file), provision.Options{})
		require.ErrorContains(t, err, says, file)
	}
	for _, unknown := range []string{"{pasword}", "{password}"} {
		_, err := provision.ParseSheet([]byte("wifi,psk\nCafe;password="+unknown+",espresso1"), provision.Options{})
		require.ErrorContains(t, err, "no column is called "+unknown)
	}
	for _, file := range []string{"url" + strings.Repeat(",a", 256), "a,text\n" + strings.Repeat("x", 1000) + "," + strings.Repeat("{a}", 100)} {
		_, err := provision.ParseSheet([]byte(file), provision.Options{})
		require.ErrorContains(t, err, "past the limit")
	}
	require.Len(t, parse(t, "url"+strings.Repeat(",", 16383)+"\ntel:1,,x", provision.Options{}).Rows, 1)
	require.Contains(t, parse(t, "text,url\nWelcome,https://a.example\n", provision.Options{}).Notes[0], "opens no link")
	require.Empty(t, parse(t, "url,text\ncom.example.app://a,#1!\n", provision.Options{}).Notes)
}

func TestTemplatesAndColumns(t *testing.T) {
	t.Parallel()
	link := []provision.Record{{Kind: "uri", Value: "https://a.example/{Serial No}?u={uid}"}}
	for _, c := range []struct {
		file    string
		records []provision.Record
		want    string
	}{
		{"Serial No;colour\nA&B 1;red\n", link, "https://a.example/A%26B%201?u=00000000000000"},
		{"Title\n\nserial_no\n7\n", link, "https://a.example/7?u=00000000000000"},
		{"a,b\n1,2\n", []provision.Record{{Kind: "text", Value: `{"a":1}`}}, `{"a":1} (en)`},
		{"url,mac\nhttps://a.example/{mac},1\n", []provision.Record{{Kind: "text", Value: "{mac}"}}, "https://a.example/1; 1 (en)"},
		{"base,url\nhttps://b.example,{base}/x\n", nil, "https://b.example/x"},
	} {
		require.Equal(t, c.want, parse(t, c.file, provision.Options{Records: c.records}).Rows[0].String())
	}

	row := parse(t, "password,wifi\nespresso;auth=open,Cafe\n", provision.Options{}).Rows[0]
	want, err := ndef.Marshal(ndef.WiFi{SSID: "Cafe", Key: "espresso;auth=open", Auth: ndef.WiFiWPA2Personal})
	require.NoError(t, err)
	require.Equal(t, want, row.Message)
	require.False(t, row.Irreversible())
	for file, record := range map[string]string{
		"ssid,password\nCafe,espresso;auth=open\n": "{ssid};password={Password}",
		"ssid,psk\nCafe,espresso;auth=open\n":      "{ssid};password={psk}",
	} {
		require.Equal(t, want, parse(t, file, provision.Options{Records: []provision.Record{{Kind: "wifi", Value: record}}}).Rows[0].Message, record)
	}
	require.Contains(t, parse(t, "wifi,geslo\nCafe,espresso1\n", provision.Options{}).Notes[1], "line 2, the Wi-Fi network has no password")
	require.Len(t, parse(t, "wifi,Passenger\nFerry,Ada\n", provision.Options{}).Rows, 1)
	require.Len(t, parse(t, "wifi,auth,bus pass\nCafe,open,1\n", provision.Options{}).Notes, 1)
}

// With records from elsewhere that name no column, nothing shows which line is the header.
func TestAGuessedHeaderIsChecked(t *testing.T) {
	t.Parallel()
	o := provision.Options{Records: []provision.Record{{Kind: "uri", Value: "https://a.example/{uid}"}}}
	for file, says := range map[string]string{
		"Product list\nserial;name\nA1;x\n":     "remove a title",
		"Product list,\n,\nserial,name\nA1,x\n": "remove a title",
		"A9\nA10\nA11\n":                        "names the columns",
		"red;1001\nblue;1002\n":                 "names the columns",
	} {
		_, err := provision.ParseSheet([]byte(file), o)
		require.ErrorContains(t, err, says, file)
		require.ErrorContains(t, err, "line 1", file)
	}
	for _, file := range []string{"serial\nA1\nA2\n", "line 1,line 2\n1,b\n2,d\n", "name,2024\nAda,1\nBo,2\n", "name\nLovelace, Ada\nPlato\n", "name\n\"a,b\"\n\"c,d\"\n", "sep=;\nname\na,b\nc,d\n"} {
		require.Len(t, parse(t, file, o).Rows, 2, file)
	}
}

// apply does a row that has no sheet to a tag.
func apply(t *testing.T, tag tagsim.Tag, keys *kernel.Keyring, uri string, o provision.Options) error {
	o.Records = []provision.Record{{Kind: "uri", Value: uri}}
	row, err := provision.NewRow(o)
	if err != nil {
		return err
	}
	for tap, err := range kernel.Taps(t.Context(), cardtest.New(tag)) {
		require.NoError(t, err)
		return row.Apply(t.Context(), testenv.Must(tap.Open(t.Context(), keys)))
	}
	return t.Context().Err()
}

func linkOf(t *testing.T, tag tagsim.Tag) string {
	report := inspect(t, tag)
	link, _ := testenv.Must(report.Records()).URI()
	return link
}

func TestOneRowWithATemplate(t *testing.T) {
	t.Parallel()
	const template = "https://a.example/?e={picc}&c={mac}"
	tag, lock := newTag(t, "ntag424"), provision.Steps{Lock: true}
	require.ErrorContains(t, apply(t, tag, nil, template, provision.Options{Steps: lock}), "master key")
	require.NoError(t, apply(t, tag, nil, template, provision.Options{}))
	require.Equal(t, template, linkOf(t, tag))
	require.NoError(t, apply(t, tag, nil, template, provision.Options{Steps: lock, Issuer: issuer(t)}))
	require.Equal(t, tag.Image().UID, testenv.Must(issuer(t).Verifier().Verify(linkOf(t, tag))).UID)

	tag = newTag(t, "ntag213")
	require.NoError(t, apply(t, tag, nil, "a:{CTR}", provision.Options{}))
	require.Equal(t, "a:{CTR}", linkOf(t, tag), "only {ctr} asks for the counter")
}

func TestANewPasswordKeepsReadsAsTheyWere(t *testing.T) {
	t.Parallel()
	for chip, secrets := range map[string][2]string{"ntag213": {"01020304", "05060708"}, "ultralight-c": {strings.Repeat("12", 16), strings.Repeat("34", 16)}} {
		for _, reads := range []bool{false, true} {
			tag, old, next := newTag(t, chip), testenv.Must(kernel.ParsePassword(secrets[0])), testenv.Must(kernel.ParsePassword(secrets[1]))
			for tap, err := range kernel.Taps(t.Context(), cardtest.New(tag)) {
				require.NoError(t, err)
				require.NoError(t, testenv.Must(tap.Open(t.Context(), nil)).Do(t.Context(), kernel.Task{Action: kernel.Protect, NewKeys: old, ProtectReads: reads}))
				break
			}
			require.NoError(t, apply(t, tag, old, "a:1", provision.Options{Steps: provision.Steps{Password: next}}))
			require.Equal(t, reads, inspect(t, tag).Protected, chip)
			require.ErrorIs(t, apply(t, tag, old, "a:2", provision.Options{}), tags.ErrAccess)
			require.NoError(t, apply(t, tag, next, "a:2", provision.Options{}))
		}
	}
}

// The tag is pulled at each command, and the run is opened again as after a kill.
func TestTornRowResumes(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ card, file, shows string }{
		{"ntag213-blank", "serial,url,blank,lock,password\nS1,https://a.example/{uid},yes,yes,01020304\n", "^https://a.example/UID$"},
		{"ntag213", "serial,url,lock\nS1,https://a.example/{uid}x{ctr},yes\n", "^https://a.example/UIDx0000..$"},
		{"classic-mini-blank", "serial,url,lock\nS1,https://a.example/{serial},yes\n", "^https://a.example/S1$"},
		{"ntag424-blank", "serial,url,blank,lock\nS1,https://a.example/{serial}/{uid}x{ctr}/{mac},yes,yes\n", "^https://a.example/S1/UIDx"},
	} {
		t.Run(c.card, func(t *testing.T) {
			t.Parallel()
			sheet, folder := parse(t, c.file, provision.Options{Issuer: issuer(t), FormatBlank: true}), t.TempDir()
			for pullAt, pulled := 0, true; pulled; pullAt++ {
				tag, stem := newTag(t, c.card), filepath.Join(folder, fmt.Sprint(pullAt))
				encode := func(pullAt int) (*provision.Run, error) {
					run, err := provision.Open(sheet, stem)
					require.NoError(t, err)
					return run, present(t, run, tag, pullAt)
				}
				run, err := encode(pullAt)
				if pulled = err != nil; pulled {
					require.NoError(t, run.Close())
					run, err = encode(-1)
					require.NoError(t, err, "pulled at %d", pullAt)
				}
				line := results(t, run)[0]
				require.Equal(t, []string{"S1", uidOf(tag), "written"}, []string{line["serial"], line["uid"], line["result"]})
				require.NotContains(t, fmt.Sprint(line), "01020304")

				report := inspect(t, tag)
				require.True(t, report.Area.ReadOnly, pullAt)
				records, err := report.Records()
				require.NoError(t, err)
				require.Regexp(t, strings.Replace(c.shows, "UID", uidOf(tag), 1), records[0].String())
				require.Equal(t, strings.Contains(c.file, "password"), slices.Contains(report.Description.Facts, tags.Fact{Name: "protection", Value: "writes"}))
				if strings.Contains(c.file, "{mac}") {
					_, err := issuer(t).Verifier().Verify(records[0].String())
					require.NoError(t, err)
				}
			}
		})
	}
}

func TestUnsuitableTagIsLeftAsItIs(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ card, file, says string }{
		{"ntag213", "url,blank\ntel:1,yes", "not blank"},
		{"ntag213", "url,original\ntel:1,yes", "not its maker's"},
		{"ultralight", "url,original\ntel:1,yes", "no originality"},
		{"classic1k", "url,password\ntel:1,01020304", "password"},
		{"ntag203", "url\ntel:{ctr}", "mirror"},
		{"desfire", "sun\na:{picc}{mac}", "SUN"},
	} {
		run, err := provision.Open(parse(t, c.file, provision.Options{Issuer: issuer(t)}), filepath.Join(t.TempDir(), "b"))
		require.NoError(t, err)
		tag := newTag(t, c.card)
		before := tag.Image()
		require.ErrorContains(t, present(t, run, tag, -1), c.says)
		require.Equal(t, before, tag.Image())
		require.Equal(t, "refused", results(t, run)[0]["result"])
	}
}

func TestOriginalChipIsAccepted(t *testing.T) {
	t.Parallel()
	tag, err := sim.LoadCard(testenv.VectorPath(t, "tags/dumps/flipper_empty_ntag213.nfc"))
	require.NoError(t, err)
	run, err := provision.Open(parse(t, "url,original\ntel:1,yes", provision.Options{}), filepath.Join(t.TempDir(), "b"))
	require.NoError(t, err)
	require.NoError(t, present(t, run, tag.(tagsim.Tag), -1))
	require.NoError(t, run.Close())
}

// A tag keeps its serial number when rows that differ in nothing else are sorted or
// removed, and its row when another column of that is corrected.
func TestSheetChangesBetweenRuns(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ before, after, serial string }{
		{"S1,a:{uid}\nS2,a:{uid}\n", "S2,a:{uid}\nS1,a:{uid}\n", "S1"},
		{"S1,a:same\nS2,a:same\n", "S2,a:same\n", "S1"},
		{"typo,a:1\nS2,a:2\n", "S2,a:2\nS1,a:1\n", "S1"},
	} {
		stem, tag := filepath.Join(t.TempDir(), "b"), newTag(t, "ntag213")
		run, err := provision.Open(parse(t, "UID,url\n"+c.before, provision.Options{}), stem)
		require.NoError(t, err)
		require.NoError(t, present(t, run, tag, -1))
		require.NoError(t, run.Close())
		run, err = provision.Open(parse(t, "UID,url\n"+c.after, provision.Options{}), stem)
		require.NoError(t, err)
		lines := results(t, run)
		require.Len(t, lines, 2)
		require.Equal(t, []string{"S2", "waiting", c.serial, uidOf(tag)}, []string{lines[0]["UID (own)"], lines[0]["result"], lines[1]["UID (own)"], lines[1]["uid"]})
	}
}

// Rows that hold the same cells in different columns are different rows, and a row stays
// the same when a column is renamed or moved.
func TestARowIsKnownByItsCellsAndTheirColumns(t *testing.T) {
	t.Parallel()
	o := provision.Options{Records: []provision.Record{{Kind: "uri", Value: "a:{uid}"}}}
	for _, c := range []struct {
		before, after string
		written       []string // the result of each row
	}{
		{"shelf,slot\n1,2\n2,1\n", "shelf,slot\n2,1\n1,2\n", []string{"waiting", "written"}},
		{"shelf,slot\n1,2\n2,1\n", "shelf,slot\n2,1\n", []string{"waiting"}},
		{"shelf,slot\n1,2\n2,1\n", "slot,shelf\n1,2\n2,1\n", []string{"waiting", "written"}},
		{"shelf,slot\n1,2\n2,1\n", "shelf,Slot\n2,1\n1,2\n", []string{"waiting", "written"}},
		{"shelf,slot\n1,2\n2,1\n", "tray,slot\n2,1\n", []string{"waiting"}},
		{"shelf,slot\n1,2\n2,1\n", "tray,bay\n1,2\n2,1\n", nil}, // The rows cannot be told apart.
		{"shelf,slot\n1,2\n3,4\n", "tray,slot\n3,4\n1,2\n", []string{"waiting", "written"}},
		{"shelf,slot\n1,2\n1,2\n", "tray,slot\n1,2\n1,2\n", []string{"written", "waiting"}},
	} {
		stem := filepath.Join(t.TempDir(), "b")
		run := testenv.Must(provision.Open(parse(t, c.before, o), stem))
		require.NoError(t, errors.Join(present(t, run, newTag(t, "ntag213"), -1), run.Close()))
		run, err := provision.Open(parse(t, c.after, o), stem)
		if c.written == nil {
			require.ErrorContains(t, err, "old heading")
			require.NoError(t, testenv.Must(provision.Open(parse(t, c.before, o), stem)).Close())
			continue
		}
		require.NoError(t, err)
		var got []string
		for _, line := range results(t, run) {
			if line["line"] != "" {
				got = append(got, line["result"])
			}
		}
		require.Equal(t, c.written, got, c.after)
	}
}

func TestAnEarlierMirrorIsNotLockedIntoALink(t *testing.T) {
	t.Parallel()
	tag := newTag(t, "ntag213")
	encode := func(file string) error {
		run, err := provision.Open(parse(t, file, provision.Options{}), filepath.Join(t.TempDir(), "b"))
		require.NoError(t, err)
		return errors.Join(present(t, run, tag, -1), run.Close())
	}
	require.NoError(t, encode("url,mirror\na:{uid},yes"))
	require.NoError(t, encode("url\nb:00000000000000"))
	require.ErrorContains(t, encode("url,lock\nhttps://a.example/product,yes"), "earlier mirror")
	require.ErrorContains(t, encode("url,lock\nb:00000000000000,yes"), "earlier mirror")
	require.ErrorContains(t, apply(t, tag, nil, "https://a.example/product", provision.Options{}), "earlier mirror")
	require.False(t, inspect(t, tag).Area.ReadOnly)
	require.NoError(t, encode("url,lock,mirror\nhttps://a.example/product,yes,yes"))
	require.Contains(t, string(inspect(t, tag).Message), "a.example/product")
}
