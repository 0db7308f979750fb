package desfire

import "github.com/tapkern/tapkern/internal/rig/testenv"

// published holds known answers by their group of the reference vectors, and is checked without
// those too. Each name gives the document: NXP's application notes, or NIST's examples for CMAC.
var published = map[string][]cryptoCase{
	"ev2_auth": {
		{
			Name:      "AN12196, AuthenticateEV2First",
			Key:       testenv.Hex("00000000000000000000000000000000"),
			Challenge: testenv.Hex("A04C124213C186F22399D33AC2A30215"),
			RndA:      testenv.Hex("13C5DB8A5930439FC3DEF9A4C675360F"),
			RndB:      testenv.Hex("B9E2FC789B64BF237CCCAA20EC7E6E48"),
			Token:     testenv.Hex("35C3E05A752E0144BAC0DE51C1F22C56B34408A23D8AEA266CAB947EA8E0118D"),
			Response:  testenv.Hex("3FA64DB5446D1F34CD6EA311167F5E4985B89690C04A05F17FA7AB2F08120663"),
			TI:        testenv.Hex("9D00C4DF"),
			EncKey:    testenv.Hex("1309C877509E5A215007FF0ED19CA564"),
			MACKey:    testenv.Hex("4C6626F5E72EA694202139295C7A7FC7"),
		},
	},
	"ev2_messaging": {
		{
			Name:         "AN12196, ChangeFileSettings",
			Counter:      1,
			TI:           testenv.Hex("9D00C4DF"),
			EncKey:       testenv.Hex("1309C877509E5A215007FF0ED19CA564"),
			MACKey:       testenv.Hex("4C6626F5E72EA694202139295C7A7FC7"),
			CommandAPDU:  testenv.Hex("905F0000190261B6D97903566E84C3AE5274467E89EAD799B7C1A0EF7A0400"),
			ResponseAPDU: testenv.Hex("57BFF87B1241E93D9100"),
			CommandPlain: testenv.Hex("4000E0C1F121200000430000430000"),
		},
		{
			Name:         "AN12196, GetFileSettings",
			TI:           testenv.Hex("7A21085E"),
			MACKey:       testenv.Hex("8248134A386E86EB7FAF54A52E536CB6"),
			CommandAPDU:  testenv.Hex("90F5000009026597A457C8CD442C00"),
			ResponseAPDU: testenv.Hex("0040EEEE000100D1FE001F00004400004400002000006A00002A474282E7A479869100"),
		},
		{
			Name:          "AN12196, GetCardUID",
			TI:            testenv.Hex("DF055522"),
			EncKey:        testenv.Hex("2B4D963C014DC36F24F69A50A394F875"),
			MACKey:        testenv.Hex("379D32130CE61705DD5FD8C36B95D764"),
			CommandAPDU:   testenv.Hex("90510000088E2C155ADDA99BE300"),
			ResponseAPDU:  testenv.Hex("70756055688505B52A5E26E59E329CD6595F672298EA41B79100"),
			ResponsePlain: testenv.Hex("04958CAA5C5E80"),
		},
	},
	"an10922": {
		{
			Name:      "AN10922, AES-128",
			MasterKey: testenv.Hex("00112233445566778899AABBCCDDEEFF"),
			Input:     testenv.Hex("04782E21801D803042F54E585020416275"),
			Derived:   testenv.Hex("A8DD63A3B89D54B37CA802473FDA9175"),
		},
	},
	"cmac": {
		{
			Name:    "SP 800-38B, AES-128",
			Cipher:  "aes",
			Key:     testenv.Hex("2B7E151628AED2A6ABF7158809CF4F3C"),
			Message: testenv.Hex("6BC1BEE22E409F96E93D7E117393172AAE2D8A57"),
			CMAC:    testenv.Hex("7D85449EA6EA19C823A7BF78837DFADE"),
		},
		{
			Name:    "SP 800-38B, two-key TDES",
			Cipher:  "2k3des",
			Key:     testenv.Hex("0123456789ABCDEF23456789ABCDEF01"),
			Message: testenv.Hex("6BC1BEE22E409F96E93D7E117393172AAE2D8A57"),
			CMAC:    testenv.Hex("C06D377ECD101969"),
		},
		{
			Name:    "SP 800-38B, three-key TDES",
			Cipher:  "3k3des",
			Key:     testenv.Hex("0123456789ABCDEF23456789ABCDEF01456789ABCDEF0123"),
			Message: testenv.Hex("6BC1BEE22E409F96E93D7E117393172AAE2D8A571E03AC9C9EB76FAC45AF8E51"),
			CMAC:    testenv.Hex("99429BD0BF7904E5"),
		},
	},
}
