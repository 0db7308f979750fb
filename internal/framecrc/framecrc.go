// Package framecrc computes the check bytes of frames. The CRCs are those of
// ISO/IEC 14443-3, and are sent low byte first.
package framecrc

// A returns CRC_A.
func A(data []byte) uint16 { return sum(0x6363, data) }

// B returns CRC_B.
func B(data []byte) uint16 { return ^sum(0xFFFF, data) }

// XOR returns the exclusive or of the bytes.
func XOR(data []byte) (check byte) {
	for _, b := range data {
		check ^= b
	}
	return check
}

func sum(crc uint16, data []byte) uint16 {
	for _, b := range data {
		crc ^= uint16(b)
		for range 8 {
			crc = crc>>1 ^ crc&1*0x8408
		}
	}
	return crc
}
