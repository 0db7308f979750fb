package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/tapkern/tapkern/internal/choice"
	"github.com/tapkern/tapkern/kernel"
	"github.com/tapkern/tapkern/tags"
	"github.com/tapkern/tapkern/tags/dump"
)

var dumpFormats = map[string]dump.Format{
	"auto": 0, "flipper": dump.Flipper, "raw": dump.Raw, "proxmark": dump.ProxmarkJSON,
	"eml": dump.EML, "mct": dump.MCT, "native": dump.Native,
}

func (a *app) dumpCommand() *cobra.Command {
	var f tagFlags
	var path, format string
	var options dump.Options
	cmd := &cobra.Command{
		Use:   "dump [FILE]",
		Short: "Save a tag's memory to a file",
		Long: `Save as much of a tag's memory as it gives away. The extension chooses the format:
.nfc (Flipper), .json or .eml (Proxmark), .mct, .bin or .mfd (raw). With no FILE, the
name is the tag's UID. The file opens again with --card.`,
		Example: `  tapdemo dump tag.nfc
  tapdemo dump --card classic1k card.mfd --fill-unknown
  tapdemo dump --key A0A1A2A3A4A5 --key B0B1B2B3B4B5 card.mct`,
		Args: argumentFor("save", "file"),
		RunE: a.action(func(ctx context.Context, _ []string) (err error) {
			if options.Format, err = choice.Of("--format", format, dumpFormats); err != nil {
				return usageError{err}
			}
			if err := a.checkOutput("the dump", path, a.trace); err != nil {
				return err
			}
			// A dump changes nothing, so Ctrl-C may cut it short.
			return a.oneTap(ctx, &f, func(_ context.Context, s *station, v *kernel.Visit) error { return a.dumpTag(ctx, s, v, path, options) })
		}),
	}
	f.register(cmd)
	cmd.Flags().StringVarP(&path, "save", "o", "", "the same as `FILE`")
	cmd.Flags().StringVar(&format, "format", "auto", "the file's format: flipper, raw, proxmark, eml, mct or native")
	cmd.Flags().BoolVar(&options.FillUnknown, "fill-unknown", false, "write unreadable bytes as zeros where the format cannot mark them")
	complete(cmd, "format", cobra.ShellCompDirectiveNoFileComp, slices.Sorted(maps.Keys(dumpFormats))...)
	return cmd
}

func (a *app) dumpTag(ctx context.Context, s *station, v *kernel.Visit, path string, options dump.Options) error {
	progress, end := a.progress()
	image, err := v.Tap.Dump(ctx, progress)
	end()
	if errors.Is(err, tags.ErrNoNDEF) { // It may be a bank card, so formatting is no advice.
		return fmt.Errorf("this %s has no NDEF area, and no other memory that can be dumped", v.Report.Identity.Product)
	} else if err != nil {
		return err
	}
	v.Mark("read")
	if path == "" {
		path = cmp.Or(hexOf(v.Report.UID), "tag") + image.Extension()
		if _, err := os.Stat(path); err == nil {
			return fmt.Errorf("%s exists: name it to replace it, or name another file", path)
		}
	}
	format, err := dump.Save(path, image, options)
	if errors.Is(err, dump.ErrUnknownBytes) {
		return fmt.Errorf("%w (--fill-unknown)", err)
	} else if err != nil {
		return err
	}
	r := struct {
		tagReport
		File    string `json:"file"`
		Format  string `json:"format"`
		Bytes   int    `json:"bytes"`
		Unknown int    `json:"unknown"`
	}{tagReport: s.tagReport(&v.Report), File: path, Format: format.String()}
	r.Bytes, r.Unknown = image.Size()
	return a.report(r, func(p *printer) {
		r.printHead(p)
		p.field("Memory", count(r.Bytes, "byte"))
		if r.Unknown > 0 {
			p.field("Unreadable", count(r.Unknown, "byte")+": secrets, or what "+keyFlag(v.Report.Identity)+" protects")
			a.noteFileGaps()
		}
		p.stages(r.Stages, r.Exchanges)
		p.printf("%s to %s, in the %s format.\n", p.good("Saved"), r.File, r.Format)
	})
}

// progress draws a bar on a terminal. Elsewhere it gives a line for each quarter.
func (a *app) progress() (report dump.Progress, end func()) {
	const width = 32
	shown := 0
	return func(done, total int) {
			filled := width * min(done, total) / max(total, 1)
			if a.log.terminal {
				a.log.printf("\rReading [%s%s] %d/%d", a.log.accent(strings.Repeat("#", filled)), strings.Repeat(" ", width-filled), done, total)
			} else if quarter := filled * 4 / width; quarter > shown {
				shown = quarter
				a.log.printf("Reading %d/%d\n", done, total)
			}
		}, func() {
			if a.log.terminal {
				a.log.printf("\r%*s\r", width+24, "")
			}
		}
}
