// Package framecrc computes the check bytes of ISO/IEC 14443-3, which are sent low byte first.
package framecrc

// A returns CRC_A.
func A(data []byte) uint16 { return sum(0x6363, data) }

// B returns CRC_B.
func B(data []byte) uint16 { return ^sum(0xFFFF, data) }

func sum(crc uint16, data []byte) uint16 {
	for _, b := range data {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ crc&1*0x8408
		}
	}
	return crc
}
