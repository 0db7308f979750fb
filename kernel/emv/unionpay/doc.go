// Package unionpay is EMV contactless Kernel 7, for UnionPay cards and phones: the
// cryptogram comes with the processing options, and fDDA authenticates it. Pass a
// [Kernel] to [emv.NewEntryPoint]. It follows Book C-7, version 2.9, and is not certified.
package unionpay
