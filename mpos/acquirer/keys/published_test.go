package keys

import "github.com/tapkern/tapkern/internal/rig/testenv"

// These known answers are the standards' own, so they are checked without the reference vectors too.

var publishedBlocks = []blockVector{
	{ // ASC X9 TR 31-2018, A.7.2.1
		Block:   "A0072P0TE00E0000F5161ED902807AF26F1D62263644BD24192FDB3193C730301CEE8701",
		Version: "A", Usage: "P0", Algorithm: "T", Mode: "E", KeyVersion: "00", Exportability: "E",
		KBPK: testenv.Hex("89E88CF7931444F334BD7547FC3F380C"),
		Key:  testenv.Hex("F039121BEC83D26B169BDCD5B22AAF8F"), Padding: testenv.Hex("720DF563BB07"),
		KCV: testenv.Hex("CB9DEA"),
	},
	{ // ASC X9 TR 31-2018, A.7.2.2
		Block:   "B0080P0TE00E000094B420079CC80BA3461F86FE26EFC4A3B8E4FA4C5F5341176EED7B727B8A248E",
		Version: "B", Usage: "P0", Algorithm: "T", Mode: "E", KeyVersion: "00", Exportability: "E",
		KBPK: testenv.Hex("DD7515F2BFC17F85CE48F3CA25CB21F6"),
		Key:  testenv.Hex("3F419E1CB7079442AA37474C2EFBF8B8"), Padding: testenv.Hex("1C2965473CE2"),
		KCV: testenv.Hex("57C409"),
	},
	{ // ASC X9 TR 31-2018, A.7.3.2
		Block:   "B0104B0TX12S0100KS1800604B120F9292800000BB68BE8680A400D9191AD4ECE45B6E6C0D21C4738A52190E248719E24B433627",
		Version: "B", Usage: "B0", Algorithm: "T", Mode: "X", KeyVersion: "12", Exportability: "S",
		Optional: map[string]string{"KS": "00604B120F9292800000"},
		KBPK:     testenv.Hex("1D22BF32387C600AD97F9B97A51311AC"),
		Key:      testenv.Hex("E8BC63E5479455E26577F715D587FE68"), Padding: testenv.Hex("30111D18CC4C"),
		KCV: testenv.Hex("9A4212"),
	},
	{ // ASC X9 TR 31-2018, A.7.4
		Block:   "D0112P0AE00E0000B82679114F470F540165EDFBF7E250FCEA43F810D215F8D207E2E417C07156A27E8E31DA05F7425509593D03A457DC34",
		Version: "D", Usage: "P0", Algorithm: "A", Mode: "E", KeyVersion: "00", Exportability: "E",
		KBPK: testenv.Hex("88E1AB2A2E3DD38C1FA039A536500CC8A87AB9D62DC92C01058FA79F44657DE6"),
		Key:  testenv.Hex("3F419E1CB7079442AA37474C2EFBF8B8"), Padding: testenv.Hex("1C2965473CE206BB855B01533782"),
		KCV: testenv.Hex("08793E"),
	},
	{ // ISO 20038:2017, B.2
		Block:   "E0084B0TV16N0000B2AE5E26BBA7F246E84D5EA24167E208A6B66EF2E27E55A52DB52F0AEACB94C57547",
		Version: "E", Usage: "B0", Algorithm: "T", Mode: "V", KeyVersion: "16", Exportability: "N",
		KBPK: testenv.Hex("3235362D62697420414553207772617070696E67202849534F20323030333829"),
		Key:  testenv.Hex("777261707065642033444553206B6579"),
	},
}

var publishedMACs = []macVector{
	// FIPS 113.
	{Algorithm: 1, Padding: 1, Key: testenv.Hex("0123456789ABCDEF"), Data: []byte("7654321 Now is the time for "), MAC: testenv.Hex("F1D30F68")},
	// ISO/IEC 9797-1:2011, B.4.
	{Algorithm: 3, Padding: 1, Key: testenv.Hex("0123456789ABCDEFFEDCBA9876543210"), Data: []byte("Now is the time for all "), MAC: testenv.Hex("A1C72E74")},
	{Algorithm: 3, Padding: 1, Key: testenv.Hex("0123456789ABCDEFFEDCBA9876543210"), Data: []byte("Now is the time for it"), MAC: testenv.Hex("2E2B1428")},
}

// NIST's examples for SP 800-38B.
var publishedCMACs = []macVector{
	{
		Cipher: "AES", Key: testenv.Hex("2B7E151628AED2A6ABF7158809CF4F3C"),
		Data: testenv.Hex("6BC1BEE22E409F96E93D7E117393172A"), MAC: testenv.Hex("070A16B46B4D4144F79BDD9DD04A287C"),
	},
	{
		Cipher: "AES", Key: testenv.Hex("2B7E151628AED2A6ABF7158809CF4F3C"),
		Data: testenv.Hex("6BC1BEE22E409F96E93D7E117393172AAE2D8A57"), MAC: testenv.Hex("7D85449EA6EA19C823A7BF78837DFADE"),
	},
	{
		Cipher: "TDES", Key: testenv.Hex("0123456789ABCDEF23456789ABCDEF01"),
		Data: testenv.Hex("6BC1BEE22E409F96E93D7E117393172AAE2D8A57"), MAC: testenv.Hex("C06D377ECD101969"),
	},
}
