package sun_test

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const productID = "0123456789ABCDEF0123456789ABCDEF"

func TestFixedDigitsAreNotTakenForAField(t *testing.T) {
	for _, text := range []string{
		"https://e.com/p/" + productID + "/{picc}/{mac}",
		"https://e.com/p/" + productID + productID + "/{uid}/{ctr}/{mac}",
		"https://e.com/p/" + productID + "/^{picc}/{mac}",
		"https://e.com/p/" + productID + "/{picc}{mac}",
		"https://e.com/p/" + productID[:16] + "/{picc}{mac}",
		"https://e.com/p/" + productID + "/{picc}/{enc}/{mac}",
		"https://e.com/p/" + productID + "?p={picc}&c={mac}",
		"https://e.com/?enc={picc}&cmac={mac}",
		"https://e.com/?enc={picc}{mac}",
		"https://e.com/?enc={picc}{enc}{mac}",
		"https://e.com/?e={picc}&enc={enc}{mac}",
		"https://e.com/{picc}/" + productID + "/{mac}",
		"https://e.com/{uid}/{ctr}/{mac}?t=" + productID + productID,
		"https://^e.com/p/" + strings.ToLower(productID) + "/{picc}/{mac}",
	} {
		b, s := newBench(t, nil), setup(t, 1, text)
		if strings.Contains(text, "{enc}") {
			s.Data = []byte("sixteen bytes...")
		}
		require.NoError(t, b.provision(s))
		tap, err := s.Issuer.Verifier().Verify(b.url())
		assert.NoError(t, err, text)
		assert.Equal(t, string(s.Data), string(tap.FileData), text)
	}
}

// Anybody can rearrange a link around its signed text. It must then fail, or give
// the data that the tag has sent.
func TestFileDataCannotBeStrippedOrAltered(t *testing.T) {
	forgeries := []string{
		"https://e.com/PICC/MAC",
		"https://e.com/PICC/OTHER/MAC",
		"https://e.com/PICC/ENC/OTHER/MAC",
		"https://e.com/PICC/OTHERENC/MAC",
		"https://e.com/PICC/enc/MAC",
		"https://ENC/MAC/PICC",
		"https://ENC&cmac=MAC&picc_data=PICC",
		"https://e.com/ENC/PICC/MAC/PICC",
		"https://e.com/ENC/PICC/MAC/picc",
		"https://e.com/PICC/ENC/MAC/PICC",
	}
	for _, text := range []string{
		"https://e.com/{picc}/{enc}/{mac}",
		"https://^e.com/{picc}/{enc}/{mac}",
		"https://^e.com/{enc}/{picc}/{mac}",
		"https://e.com/?picc_data={picc}&enc={enc}&cmac={mac}",
	} {
		b, s := newBench(t, nil), setup(t, 1, text)
		s.Data = []byte("sixteen bytes...")
		require.NoError(t, b.provision(s))
		url := b.url()
		sizes := strings.NewReplacer("^", "", "{picc}", "P"+productID[1:], "{enc}", "E"+productID[1:]).Replace(text)
		picc, enc := url[strings.Index(sizes, "P"):][:32], url[strings.Index(sizes, "E"+productID[1:]):][:32]
		fill := strings.NewReplacer("picc_data", "picc_data", "PICC", picc, "picc", strings.ToLower(picc),
			"ENC", enc, "enc", strings.ToLower(enc), "MAC", url[len(url)-16:], "OTHER", productID)
		for _, forgery := range forgeries {
			for padding := range 7 { // More runs of digits push the data out of those that are tried as fields.
				forged := fill.Replace(forgery) + "#" + strings.Repeat("/123456", padding)
				if tap, err := s.Issuer.Verifier().Verify(forged); err == nil {
					assert.Equal(t, s.Data, tap.FileData, "%s as %s with %d more runs", text, forgery, padding)
				}
			}
		}
		tap, err := s.Issuer.Verifier().Verify(url)
		require.NoError(t, err)
		require.Equal(t, s.Data, tap.FileData)
	}
}

func TestAnAddedDataParameterIsRefused(t *testing.T) {
	b, s := newBench(t, nil), setup(t, 1, "https://e.com/?p={picc}&c={mac}")
	require.NoError(t, b.provision(s))
	added := strings.Replace(b.url(), "&c=", "&enc="+productID+"&c=", 1)
	for _, url := range []string{added, strings.Replace(added, "?p=", "?e=", 1), strings.Replace(added, "&c=", "&sig=", 1)} {
		_, err := s.Issuer.Verifier().Verify(url)
		require.Error(t, err, url)
	}
}

func TestSignedPICCDataDoesNotPassForFileData(t *testing.T) {
	b, s := newBench(t, nil), setup(t, 1, "https://e.com/?e=^{picc}&c={mac}")
	require.NoError(t, b.provision(s))
	url := b.url()
	picc := url[len("https://e.com/?e="):][:32]
	_, err := s.Issuer.Verifier().Verify(strings.Replace(url, "&c=", "&enc="+picc+"&c=", 1))
	require.ErrorContains(t, err, "copy of the PICC data")
	_, err = s.Issuer.Verifier().Verify(url)
	require.NoError(t, err)
}
