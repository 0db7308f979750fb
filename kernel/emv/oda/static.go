package oda

import (
	"fmt"

	"github.com/tapkern/tapkern/kernel/emv/element"
	"github.com/tapkern/tapkern/tlv"
)

const lastEMVFile = 10

// AppendRecord appends a record's share of the static data (Book 3, 10.3). Call
// it, in the AFL's order, for each record that the AFL marks as signed; record is
// the answer to READ RECORD without its status word. The bytes are taken as the
// card sent them, padding included. After an error, authentication has failed.
func AppendRecord(dst []byte, sfi byte, record []byte) ([]byte, error) {
	it := tlv.Options{FFPadding: true}.NewIterator(record)
	if !it.Next() || it.Tag() != element.RecordTemplate {
		return dst, fail(ObjectStaticData, ErrFormat, fmt.Sprintf("a signed record of file %d is not a template 70", sfi))
	}
	signed := it.Value()
	if sfi > lastEMVFile {
		signed = it.Raw()
	}
	if it.Next() || it.Err() != nil {
		return dst, fail(ObjectStaticData, ErrFormat, fmt.Sprintf("a signed record of file %d has data after its template", sfi))
	}
	return append(dst, signed...), nil
}

// AppendTagList completes the static data with what the tag list (9F4A) names:
// nothing if it is empty, and otherwise the AIP, which is all that it may name.
func AppendTagList(dst, tagList, aip []byte) ([]byte, error) {
	switch {
	case len(tagList) == 0:
		return dst, nil
	case len(tagList) != 1 || tagList[0] != byte(element.AIP):
		return dst, fail(ObjectStaticData, ErrFormat, "the tag list (9F4A) names something other than the AIP")
	case len(aip) != 2:
		return dst, fail(ObjectStaticData, ErrLength, "the AIP (82) must have 2 bytes")
	}
	return append(dst, aip...), nil
}

// VerifySDA checks the signed static application data (93) against the static
// data (Book 2, 5.4), and returns the data authentication code (9F45).
func (v *Verifier) VerifySDA(signature, staticData []byte) ([2]byte, error) {
	m, err := v.open(ObjectStaticSignature, &v.issuer, signature)
	if err == nil {
		err = m.checkFormat(formatStaticSignature)
	}
	if err == nil {
		err = v.checkHash(m, m.body[1], staticData)
	}
	if err != nil {
		return [2]byte{}, err
	}
	return [2]byte(m.body[2:4]), nil
}
