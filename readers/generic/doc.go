// Package generic drives any PC/SC reader that has no driver of its own, by the
// commands of PC/SC part 3. It knows three more by their names:
//
//	            Type 2 frames            FeliCa                   Topaz   Peripherals
//	ACR122U     PN532                    PN532                    PN532   all
//	ACR1252U    session, or FF 00 00 00  FF 00 00 00              no      all but the antenna
//	ACR1552U    session                  session                  no      all
//	any other   session, or PN532        session, PN532 or FF 00  no      Escape only
//
// ISO 15693 tags take block commands on any reader that sees them, and their own
// frames in a session.
//
// Where there are several routes, the first native frame finds the one that the
// reader understands. With none, native frames other than Type 2's READ and WRITE
// return a [readers.UnsupportedError]. Nothing here was tested on hardware.
package generic
