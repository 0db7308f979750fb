package oda

import (
	"bytes"
	"log"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

func TestNearMissesOfExpires(t *testing.T) {
	file := keyFile(t, sizedKey(64))
	const taken, noDate, perhaps = "is taken as the expiry", "holds no date", "if that date is the key's expiry"
	for _, c := range []struct{ members, day, warning string }{
		{`"expires": "2020-12-31"`, "2020-12-31", ""},
		{`"Expires": "2020-12-31", "expiry": "201231", "added": "2001-01-01"`, "2020-12-31", ""},
		{`"expiry": "2020-12-31"`, "2020-12-31", taken},
		{`"expires ": "2020-12-31"`, "2020-12-31", taken},
		{`"expires": "", "expire": "201231"`, "2020-12-31", taken},
		{`"expirationDate": 20201231`, "2020-12-31", taken},
		{`"exp_date": "31/12/2020"`, "2020-12-31", taken},
		{`"exp": "12/31/2020"`, "2020-12-31", taken},
		{`"expries": "31.12.2020"`, "2020-12-31", taken},
		{`"valid_until": "2020-12-31T23:59:59Z"`, "2020-12-31", taken},
		{`"notAfter": "12/2020"`, "2020-12-31", taken},
		{`"end_date": "02/01/2020"`, "2020-01-02", taken},
		{`"expiry": "soon"`, "", noDate},
		{`"expiry": {"year": 2020}`, "", noDate},
		{`"expired": true`, "", noDate},
		{`"expires": "2030-12-31", "expiry": "2020-12-31"`, "2030-12-31", `there is an "expires"`},
		{`"exipres": "2020-12-31"`, "", perhaps},
		{`"ablauf": "31.12.2020"`, "", perhaps},
		{`"note": "a test key", "expiry": null, "expired": false, "exponent_length": 3, "bits": 1984`, "", ""},
	} {
		f, err := ParseKeyFile([]byte(strings.Replace(file, "}", ","+c.members+"}", 1)))
		require.NoError(t, err, c.members)
		want, _ := time.Parse(time.DateOnly, c.day)
		require.Equal(t, want, f.Keys[0].Expires, c.members)
		if c.warning == "" {
			require.Empty(t, f.Warnings, c.members)
			continue
		}
		require.Len(t, f.Warnings, 1, c.members)
		require.Contains(t, f.Warnings[0], c.warning, c.members)
		require.Contains(t, f.Warnings[0], "RID A000000003 index 09")
	}
}

func TestParseKeysLogsItsWarnings(t *testing.T) {
	var logged bytes.Buffer
	defer log.SetOutput(log.Writer())
	log.SetOutput(&logged)
	_, err := ParseKeys([]byte(strings.Replace(keyFile(t, sizedKey(64)), "}", `,"expiry":"soon"}`, 1)))
	require.NoError(t, err)
	require.Contains(t, logged.String(), `"expiry" is ignored`)
}
