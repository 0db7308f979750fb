// Package flow is the toolkit on which this module's kernels stand, and yours can.
// A [Session] holds the data of one transaction, and its methods are the steps of
// Book 3, which a kernel calls in the order of its own book:
//
//	select        StoreFCI
//	start         GetProcessingOptions
//	read          ReadRecords, IdentifyCard
//	authenticate  PrepareCDA and VerifyCDA, or VerifyFDDA, VerifyDDA, VerifySDA
//	check         CheckRestrictions, VerifyCardholder, ManageRisk
//	decide        AnalyseActions, GenerateAC
//	report        ReportCryptogram, ReportData (field 55), Finish
//
// For a card that gives its cryptogram at once there are Qualify, EarlyCryptogram,
// DecideEarly, AuthenticateFast and VerifyByQualifiers.
//
// A step that fails returns an error that wraps one of package emv's reasons, and
// [Session.Abandon] turns that, or a kernel's own [Stop], into an outcome. The example is a whole kernel.
package flow
