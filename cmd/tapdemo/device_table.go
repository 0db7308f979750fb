package main

import (
	"bytes"
	"slices"
	"strings"

	"github.com/tapkern/tapkern/readers"
	"github.com/tapkern/tapkern/readers/acr122l"
	"github.com/tapkern/tapkern/readers/acr1251u"
	"github.com/tapkern/tapkern/readers/acr1255u"
	"github.com/tapkern/tapkern/readers/acr1281u"
	"github.com/tapkern/tapkern/readers/amr220"
	"github.com/tapkern/tapkern/readers/generic"
	"github.com/tapkern/tapkern/readers/transparent"
	"github.com/tapkern/tapkern/tags/memcard"
)

// A target is the value whose method an operation calls.
type target int

const (
	onReader         target = iota
	onReaderWithCard        // once a card is on the antenna
	onCard
	onSAM
	onSession
	onMemory
	onDevice // the device's own, for what takes several calls
)

// An operation is a subcommand. A model has it if one of its methods serves the
// model, and that method's parameters say how the arguments are read.
type operation struct {
	usage, help string
	on          target
	get, set    []method // several are those of different models

	fallback  []string              // the arguments if none is given
	onlyIf    func(reader any) bool // whether a model has an operation of the device's own
	forGood   bool                  // the setter needs --yes
	forGoodIf func(d *device, arguments []any) bool
}

func (op operation) name() string { return strings.Fields(op.usage)[0] }

func (op operation) summary() string {
	if op.forGood {
		return op.help + " (--yes)"
	}
	return op.help
}

func findOperation(name string) (operation, bool) {
	for _, group := range operations {
		for _, op := range group.list {
			if op.name() == name {
				return op, true
			}
		}
	}
	return operation{}, false
}

func (on target) do(usage, help string, methods ...method) operation {
	return operation{usage: usage, help: help, on: on, set: methods}
}

// reads makes the operation a setting, which these methods read.
func (op operation) reads(methods ...method) operation {
	op.get = methods
	return op
}

func (op operation) byDefault(args ...string) operation {
	op.fallback = args
	return op
}

func (op operation) only(model func(reader any) bool) operation {
	op.onlyIf = model
	return op
}

func (op operation) final() operation {
	op.forGood = true
	return op
}

// finalFrom guards a raw command, the first argument, that starts in one of these ways.
func (op operation) finalFrom(starts ...string) operation {
	op.forGoodIf = func(_ *device, arguments []any) bool {
		command := *arguments[slices.IndexFunc(arguments, is[*[]byte])].(*[]byte)
		return slices.ContainsFunc(starts, func(s string) bool { return bytes.HasPrefix(command, []byte(s)) })
	}
	return op
}

// The raw writes that reach lock bytes, trailers, protection bits and codes.
var (
	apduWrites  = []string{"\xFF\xD6", "\xFF\xD0", "\xFF\xD1", "\xFF\xD2", "\xFF\x20", "\xFF\x82\x20"}
	frameWrites = []string{"\xA2", "\xA0", "\xA5", "\x53", "\x54", "\x1A\x70", "\x1A\x71"}
)

// An operationGroup is the operations under one title of the help.
type operationGroup struct {
	title string
	list  []operation
}

var operations = []operationGroup{
	{"Every model", []operation{
		onDevice.do("info", "Describe the reader, and list its operations", ask0((*device).info)),
		onReader.do("firmware", "Print the firmware version", ask0(readers.Reader.Firmware)),
		onReader.do("beep [DURATION]", "Sound the buzzer", do1(readers.Reader.Beep)).byDefault("100ms"),
		onReader.do("leds [COLOUR|NUMBER,...|all|none]", "Read or set the LEDs", do1(readers.Reader.SetLEDs)).reads(ask0(readers.Panel.LEDs)),
		onReader.do("antenna [on|off]", "Read or switch the antenna, and polling with it",
			do1(readers.Reader.SetAntenna)).
			reads(ask0((*acr1251u.Reader).AntennaState), ask0((*acr1255u.Reader).AntennaState), ask0((*acr1281u.Reader).AntennaState)),
		onReader.do("polling [a,b,felica212,felica424,topaz|all|none]", "Read or set the kinds of card looked for",
			do1(readers.Reader.SetPolling)).reads(ask0(readers.Panel.Polling)),
		onReader.do("escape HEX", "Send a raw command to the reader", fill1(readers.Reader.Escape)),
	}},
	{"The card in --slot", []operation{
		onDevice.do("card", "Activate the card, and print its ATR and identity", ask0((*device).describeCard)),
		onDevice.do("apdu HEX", "Exchange a raw APDU", ask1((*device).apdu)).finalFrom(apduWrites...),
		onCard.do("frame HEX", "Exchange a frame of the card's own command set", fill1(readers.Card.Transceive)).finalFrom(frameWrites...),
		onCard.do("reselect", "Activate the card again", do0(readers.Card.Reselect)),
		onCard.do("authenticate BLOCK a|b KEY", "Open a MIFARE Classic sector", do3(readers.Card.Authenticate)),
		onCard.do("read-blocks FIRST COUNT", "Read blocks or pages", fill2(readers.Card.ReadBlocks)),
		onCard.do("write-block BLOCK HEX", "Write any block or page, locks and trailers too", do2(readers.Card.WriteBlock)).final(),
		onCard.do("value store|increment|decrement BLOCK AMOUNT", "Change a value block", do3(readers.Card.ChangeValue)),
		onCard.do("copy-value FROM TO", "Copy a value block", do2(readers.Card.CopyValue)),
		onReaderWithCard.do("read-value BLOCK", "Read a value block",
			ask1((*acr1251u.Reader).ReadValue), ask1((*acr1255u.Reader).ReadValue),
			ask1((*acr1281u.Reader).ReadValue), ask1((*amr220.Reader).ReadValue)),
		onReaderWithCard.do("write-blocks FIRST HEX", "Write data blocks of the open sector",
			do2((*acr1251u.Reader).WriteBlocks), do2((*acr1255u.Reader).WriteBlocks),
			do2((*acr1281u.Reader).WriteBlocks), do2((*amr220.Reader).WriteBlocks)),
		onReader.do("load-key [SLOT] KEY", "Put a Classic key into a volatile slot (no SLOT on the ACR1281U)",
			do2((*acr1251u.Reader).LoadKey), do2((*acr1255u.Reader).LoadKey), do2((*amr220.Reader).LoadKey), do1((*acr1281u.Reader).LoadKey)),
		onReader.do("store-key SLOT KEY", "Replace a Classic key in the reader's EEPROM", do2((*acr1281u.Reader).StoreKeyInEEPROM)).final(),
		onReaderWithCard.do("authenticate-slot BLOCK a|b SLOT", "Open a sector with a key in the reader",
			do3((*acr1251u.Reader).Authenticate), do3((*acr1255u.Reader).Authenticate),
			do3((*acr1281u.Reader).Authenticate), do3((*amr220.Reader).Authenticate)),
		onReaderWithCard.do("authenticate-legacy BLOCK a|b SLOT", "The same, by PC/SC 2.01's command",
			do3((*acr1251u.Reader).AuthenticateLegacy), do3((*acr1255u.Reader).AuthenticateLegacy),
			do3((*acr1281u.Reader).AuthenticateLegacy), do3((*amr220.Reader).AuthenticateLegacy)),
	}},
	{"Settings and state", []operation{
		onReader.do("indicators [NAME=on|off...]", "What the reader signals by itself",
			do1((*acr1251u.Reader).SetIndicators), do1((*acr1255u.Reader).SetIndicators), do1((*acr1281u.Reader).SetIndicators)).
			reads(ask0((*acr1251u.Reader).Indicators), ask0((*acr1255u.Reader).Indicators), ask0((*acr1281u.Reader).Indicators)),
		onReader.do("auto-polling [NAME=VALUE...]", "How the reader looks for cards",
			do1((*acr1251u.Reader).SetAutoPolling), do1((*acr1255u.Reader).SetAutoPolling),
			do1((*acr1281u.Reader).SetAutoPolling), do1((*amr220.Reader).SetAutoPolling)).
			reads(ask0((*acr1251u.Reader).AutoPolling), ask0((*acr1255u.Reader).AutoPolling),
				ask0((*acr1281u.Reader).AutoPolling), ask0((*amr220.Reader).AutoPolling)),
		onReader.do("legacy-polling [NAME=VALUE...]", "The ACR122U's operating parameter",
			do1((*acr1251u.Reader).SetLegacyPolling)).reads(ask0((*acr1251u.Reader).LegacyPolling)),
		onReader.do("auto-pps [SPEED [SPEED]]", "The highest bit rates to propose",
			ask2((*acr1251u.Reader).SetAutoPPS), ask2((*acr1255u.Reader).SetAutoPPS), ask1((*acr1281u.Reader).SetAutoPPS)).
			reads(ask0((*acr1251u.Reader).AutoPPS), ask0((*acr1255u.Reader).AutoPPS), ask0((*acr1281u.Reader).AutoPPS)),
		onReader.do("auto-616c [on|off|NAME=on|off...]", "Whether the reader follows up 61xx and 6Cxx",
			do1((*acr1251u.Reader).SetAuto616C), do1((*acr1281u.Reader).SetAuto616C)).
			reads(ask0((*acr1251u.Reader).Auto616C), ask0((*acr1281u.Reader).Auto616C)),
		onReader.do("guard-time [NAME=VALUE...]", "The extra guard time of contact cards",
			do1((*acr1281u.Reader).SetGuardTimes)).reads(ask0((*acr1251u.Reader).GuardTime), ask0((*acr1281u.Reader).GuardTimes)),
		onReader.do("exclusive-mode [on|off]", "Whether a contact card switches the antenna off",
			ask1((*acr1281u.Reader).SetExclusiveMode)).reads(ask0((*acr1281u.Reader).ExclusiveMode)),
		onReader.do("counters [NAME=VALUE...]", "The insertion counters",
			do1((*acr1281u.Reader).SetCounters)).reads(ask0((*acr1281u.Reader).Counters)).final(),
		onReader.do("update-counters", "Have the reader update those counters", ask0((*acr1281u.Reader).UpdateCounters)),
		onReader.do("baud-rate [9600|115200]", "The serial line's speed", do1((*acr122l.Reader).SetBaudRate)).reads(ask0((*acr122l.Reader).BaudRate)),
		onReader.do("field on|off", "Switch the field alone",
			do1((*acr1251u.Reader).SetField), do1((*acr1255u.Reader).SetField), do1((*acr1281u.Reader).SetField)),
		onReader.do("beep-on-card on|off", "Whether an ACR122U beeps for a card", do1((*generic.Reader).SetBeepOnCard)),
		onReader.do("led-control on|off", "Give the LEDs to the host, or back to the firmware", do1((*acr122l.Reader).SetLEDControl)),
		onReader.do("signal [NAME=VALUE...]", "Blink and beep in two phases", ask1((*acr1251u.Reader).Signal), ask1((*acr122l.Reader).Signal)),
		onReader.do("tone NAME=VALUE...", "Play a pattern on an AMR220's buzzer", do1((*amr220.Reader).PlayTone)),
		onReader.do("buzz ON OFF REPEAT", "Play a pattern on an ACR122L's buzzer", do3((*acr122l.Reader).Buzz)),
		onReader.do("buzzer-status", "Print the buzzer's status byte", ask0((*acr1251u.Reader).BuzzerStatus)),
		onReader.do("legacy-firmware", "Print the version, by the ACR122U's command", ask0((*acr1251u.Reader).LegacyFirmware)),
	}},
	{"Bluetooth models", []operation{
		onReader.do("battery", "Print the charge in percent", ask0(readers.Portable.Battery)),
		onReader.do("device-info", "Print the GATT device information", ask0((*acr1255u.Reader).DeviceInfo), ask0((*amr220.Reader).DeviceInfo)),
		onReader.do("serial-number", "Print the serial number", ask0((*acr1255u.Reader).SerialNumber)),
		onReader.do("asleep", "Print whether the reader has said that it sleeps", ask0((*acr1255u.Reader).Asleep)),
		onReader.do("sleep-time [DURATION]", "How long the reader stays awake",
			do1((*acr1255u.Reader).SetSleepTime), do1((*amr220.Reader).SetSleepTime)).reads(ask0((*amr220.Reader).SleepTime)),
		onReader.do("tx-power [DBM]", "Bluetooth's transmission power", do1((*acr1255u.Reader).SetTxPower)).reads(ask0((*acr1255u.Reader).TxPower)),
		onReader.do("bluetooth-polling on|off", "Whether the reader announces cards", do1((*acr1255u.Reader).SetBluetoothPolling)),
		onDevice.do("rewrite-master-key OLD NEW", "Change an ACR1255U's key: unconfirmed, may lock it for good",
			do2((*device).rewriteMasterKey)).only(is[*acr1255u.Reader]).final(),
		onReader.do("emv-exchange HEX", "Carry bytes to an AMR220's own kernel", fill1((*amr220.Reader).ExchangeEMV)),
	}},
	{"Slots and power", []operation{
		onReader.do("poll [kind=KIND NAME=VALUE...]", "Look for a card once", ask0((*acr1281u.Reader).Poll), pollACR122L),
		onReader.do("refresh picc|icc|sam", "Refresh a slot's status", do1((*acr1281u.Reader).Refresh)),
		onReader.do("slot-status [picc|icc]", "Print whether a card is there", ask0((*acr1255u.Reader).SlotStatus), ask1((*amr220.Reader).CardPresent)),
		onReader.do("power-on [NAME=VALUE...]", "Activate the contactless card, and print its ATR",
			fill0((*acr1255u.Reader).PowerOn), fill1((*amr220.Reader).PowerOnPICC)),
		onReader.do("power-on-icc", "Activate the contact card, and print its ATR", fill0((*amr220.Reader).PowerOnICC)),
		onReader.do("power-off [picc|icc]", "Deactivate the card", do0((*acr1255u.Reader).PowerOff), do1((*amr220.Reader).PowerOff)),
		onReader.do("icc-parameters NAME=VALUE...", "Negotiate with the contact card", fill1((*amr220.Reader).SetICCParameters)),
		onReader.do("slot-apdu picc|icc HEX", "Exchange an APDU with a card that is on", exchangeAPDU).finalFrom(apduWrites...),
		onReaderWithCard.do("speed SPEED SPEED", "Change the bit rates to and from the card", do2((*acr122l.Reader).SetSpeed)),
		onReaderWithCard.do("deselect", "Halt the card", do0((*acr122l.Reader).Deselect)),
		onReader.do("direct HEX", "Send a raw command to the PN532", fill1((*acr122l.Reader).Direct)),
		onSAM.do("sam-firmware", "Print the version of the socket in --slot", ask0((*acr122l.SAM).Firmware)),
		onSAM.do("sam-power-on auto|5v|3v|1.8v", "Activate the SAM in --slot", ask1((*acr122l.SAM).PowerOn)),
		onSAM.do("sam-power-off", "Deactivate the SAM in --slot", do0((*acr122l.SAM).PowerOff)),
	}},
	{"The ACR122L's LCD", []operation{
		onReader.do("lcd TEXT", "Show text, wrapped", do1(readers.Display.ShowText)),
		onReader.do("lcd-text TEXT [row= column= font= bold=]", "Put text on one row", do2((*acr122l.Reader).WriteText)),
		onReader.do("lcd-codes HEX [row= column= font= bold=]", "Put a font's own codes on one row", do2((*acr122l.Reader).WriteCodes)),
		onReader.do("lcd-image FILE", "Show a PNG, GIF or JPEG of up to 128 by 32 pixels", do1((*acr122l.Reader).ShowImage)),
		onReader.do("lcd-pixels LINE HEX", "Replace pixels from a line on", do2((*acr122l.Reader).WritePixels)),
		onReader.do("lcd-clear", "Blank the screen", do0((*acr122l.Reader).ClearScreen)),
		onReader.do("lcd-backlight on|off", "Switch the backlight", do1((*acr122l.Reader).SetBacklight)),
		onReader.do("lcd-contrast 0-15", "Set the contrast", do1((*acr122l.Reader).SetContrast)),
		onReader.do("lcd-scroll left|right|up|down PIXELS PERIOD", "Start scrolling", do3((*acr122l.Reader).Scroll)),
		onReader.do("lcd-pause", "Pause scrolling", do0((*acr122l.Reader).PauseScrolling)),
		onReader.do("lcd-stop", "Stop scrolling", do0((*acr122l.Reader).StopScrolling)),
	}},
	{"The ACR1251U's peer-to-peer", []operation{
		onDevice.do("peer-send HEX [NAME=VALUE...]", "Send an NDEF message; see also 'write --peer'", do2((*device).peerSend)).only(is[*acr1251u.Reader]),
		onDevice.do("peer-receive [NAME=VALUE...]", "Wait for one; see also 'read --peer'", ask1((*device).peerReceive)).only(is[*acr1251u.Reader]),
		onReader.do("peer-message [HEX]", "Print the message received, or store one to send",
			do1((*acr1251u.Reader).StoreMessage)).reads(fill0((*acr1251u.Reader).ReceivedMessage)),
		onReader.do("peer-timeout DURATION", "Bound initiator mode", do1((*acr1251u.Reader).SetInitiatorTimeout)),
		onReader.do("initiator-mode PASSIVE SPEED", "Send the stored message to the next peer", do2((*acr1251u.Reader).EnterInitiatorMode)),
		onReader.do("target-mode CONDUCTANCE", "Wait for a peer's message instead of cards", do1((*acr1251u.Reader).EnterTargetMode)),
		onReader.do("card-mode", "Leave either mode", do0((*acr1251u.Reader).EnterCardMode)),
	}},
	{"A transparent session, which lasts while these follow each other", []operation{
		onSession.do("session-version", "Print the handler's version", ask0((*transparent.Session).Version)),
		onSession.do("session-field on|off", "Switch the field", do1((*transparent.Session).SetField)),
		onSession.do("session-reset DURATION", "Switch the field off for a time", do1((*transparent.Session).ResetField)),
		onSession.do("session-protocol a|b|felica LAYER", "Choose the technology and the layer", fill2((*transparent.Session).SwitchProtocol)),
		onSession.do("session-flags [NAME=on|off...]", "Say what the reader leaves to the host", configureSession),
		onSession.do("session-parameter NAME [HEX]", "Read or set a radio parameter", setParameters).reads(fill1((*transparent.Session).Parameter)),
		onSession.do("session-transceive HEX [NAME=VALUE...]", "Exchange a frame", fill2((*transparent.Session).Transceive)).finalFrom(frameWrites...),
		onSession.do("session-transmit HEX [NAME=VALUE...]", "Send a frame", do2((*transparent.Session).Transmit)).finalFrom(frameWrites...),
		onSession.do("session-receive [NAME=VALUE...]", "Wait for a frame", fill1((*transparent.Session).Receive)),
	}},
	{"Memory cards in the ACR1281U, with --chip", []operation{
		onMemory.do("memory-read ADDRESS COUNT", "Read bytes", fill2((*memcard.Card).Read)),
		onMemory.do("memory-write ADDRESS HEX", "Write bytes and verify them", do2((*memcard.Card).Write)),
		onMemory.do("memory-page-size BYTES", "Set an I2C card's page size", do1((*memcard.Card).SetPageSize)),
		onMemory.do("memory-tries", "Print how many wrong codes the card would take", ask0((*memcard.Card).Tries)),
		{
			usage: "memory-code CODE", help: "Present the code, but not on the last try (--yes for a prepaid card)", on: onMemory,
			set: []method{do1((*memcard.Card).PresentCode)},
			forGoodIf: func(d *device, _ []any) bool {
				chip, _ := d.memoryChip()
				return chip == memcard.SLE4406 || chip == memcard.SLE4436 || chip == memcard.SLE5536
			},
		},
		onMemory.do("memory-code-last-try CODE", "Present the code, even on the last try", do1((*memcard.Card).PresentCodeOnLastTry)).final(),
		onMemory.do("memory-change-code CODE", "Replace the code", do1((*memcard.Card).ChangeCode)).final(),
		onMemory.do("memory-protected ADDRESS COUNT", "Print which bytes are protected", ask2((*memcard.Card).Protected)),
		onMemory.do("memory-protect ADDRESS HEX", "Make bytes that hold HEX read-only", do2((*memcard.Card).Protect)).final(),
		onMemory.do("memory-clear-bits ADDRESS HEX", "Write to one-way memory", do2((*memcard.Card).ClearBits)).final(),
		onMemory.do("memory-counter ADDRESS VALUE [carry= backup=]", "Spend a prepaid card's units", do3((*memcard.Card).WriteCounter)).final(),
		onMemory.do("memory-authenticate NAME=VALUE...", "Have a prepaid card answer a challenge", ask1((*memcard.Card).Authenticate)),
		onMemory.do("memory-erasures", "Print the erasures that an SLE4404 has left", ask0((*memcard.Card).Erasures)),
		onMemory.do("memory-erase-pad ADDRESS", "Erase an SLE4404's scratch pad", do1((*memcard.Card).EraseScratchPad)),
		onMemory.do("memory-erase CODE", "Erase an SLE4404's user area", do1((*memcard.Card).EraseUserArea)).final(),
		onMemory.do("memory-erase-last-try CODE", "The same, even with the last erasure", do1((*memcard.Card).EraseUserAreaOnLastTry)).final(),
	}},
}
