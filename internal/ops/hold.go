package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strings"
	"time"

	"github.com/librfs/librfs/catalog"
	"github.com/librfs/librfs/core"
)

// CheckOutOptions say where the work on a member starts, and where it is done.
type CheckOutOptions struct {
	Version string // to start from, as for [core.History.Find]; by default the current one
	Into    string // a sublibrary for a working copy; by default the member itself is worked on

	// User, if set, is the name or number of the user to act for. Only root and the
	// owner of the library may act for another.
	User string
}

// CheckedOut is what [CheckOut] did.
type CheckedOut struct {
	Base    core.Version // the version that the work starts from
	Working Path         // the working copy, if one was asked for
}

// CheckOut takes the hold on the member p.
func CheckOut(
	ctx context.Context, store *catalog.Store, c Caller, p Path, options CheckOutOptions,
) (result CheckedOut, err error) {
	err = c.updateFor(ctx, store, p, options.User, func(tx *core.Tx) error {
		result, err = c.checkOut(tx, p, options)
		return err
	})
	return result, err
}

func (c Caller) checkOut(tx *core.Tx, p Path, options CheckOutOptions) (result CheckedOut, err error) {
	h, err := inPresent(tx, p).history()
	switch {
	case err != nil:
	case h.Hold != nil:
		err = fmt.Errorf("%s is already %s; 'librfs checkin' or 'librfs checkout --cancel' ends that",
			p, c.DescribeHold(h.Hold))
	case !h.Deleted.IsZero():
		err = fmt.Errorf("%s is deleted; 'librfs revert %[1]s' brings it back", p)
	case strings.Contains(options.Into, "/"):
		err = fmt.Errorf("--into takes a sublibrary of %s, such as WORK", p.Library)
	case options.Version != "":
		result.Base, err = findVersion(p, h, options.Version)
	default:
		result.Base = newest(h)
	}
	if err != nil {
		return CheckedOut{}, err
	}
	err = tx.CheckOut(p.Within, result.Base.Number, options.Into)
	if options.Into != "" {
		result.Working = p.inSublibrary(options.Into)
		if errors.Is(err, fs.ErrExist) {
			return CheckedOut{}, fmt.Errorf("%s is in the way of the working copy; "+
				"delete it, or name another sublibrary", result.Working)
		}
	}
	return result, p.Wrap(err)
}

// inSublibrary returns the same path as p in another sublibrary of its library.
func (p Path) inSublibrary(name string) Path {
	_, rest, _ := strings.Cut(p.Within, "/")
	return Path{p.Library, path.Join(name, rest)}
}

// CancelHold ends the hold on the member p and returns it. The work stays where it is.
// user is as in [CheckOutOptions].
func CancelHold(
	ctx context.Context, store *catalog.Store, c Caller, p Path, user string,
) (ended core.Hold, err error) {
	err = c.updateFor(ctx, store, p, user, func(tx *core.Tx) error {
		h, err := tx.History(p.Within)
		if err != nil {
			return p.Wrap(err)
		}
		if h.Hold == nil {
			return fmt.Errorf("%s is not checked out", p)
		}
		ended = *h.Hold
		err = tx.CancelHold(p.Within)
		if errors.Is(err, core.ErrNotHolder) {
			return fmt.Errorf("%s is %s; only they, the owner of the library or root may cancel that",
				p, c.DescribeHold(h.Hold))
		}
		return p.Wrap(err)
	})
	return ended, err
}

// CheckInOptions say what the version is called, and who checks it in.
type CheckInOptions struct {
	// The Name may also be PREFIX*HIGH, which is the same as a Prefix, or *HIGH, which
	// takes the highest name as the Base.
	core.CheckIn

	User string // as in [CheckOutOptions]
}

// CheckedIn is what [CheckIn] did.
type CheckedIn struct {
	Member  Path // never the working copy
	Version core.Version
}

// CheckIn names the current version of a member, and ends the hold on it. p is the
// member or its working copy.
func CheckIn(
	ctx context.Context, store *catalog.Store, c Caller, p Path, options CheckInOptions,
) (result CheckedIn, err error) {
	naming := options.CheckIn
	if prefix, ok := strings.CutSuffix(naming.Name, "*HIGH"); ok && prefix != "" {
		naming.Name, naming.Prefix = "", prefix
	} else if ok && naming.Base == "" {
		naming.Name, naming.Base = "", "*HIGH"
	}
	err = c.updateFor(ctx, store, p, options.User, func(tx *core.Tx) error {
		h, err := tx.History(p.Within)
		if err != nil {
			return p.Wrap(err)
		}
		result.Member = p
		if h.Hold != nil && h.Hold.Origin != "" {
			result.Member = p.inSublibrary(h.Hold.Origin)
		}
		if naming.Base != "" {
			if _, err := inPresent(tx, result.Member).version(naming.Base); err != nil {
				return err
			}
		}
		result.Version, err = tx.CheckIn(p.Within, naming)
		return result.Member.Wrap(err)
	})
	return result, err
}

// DescribeHold says who has a hold, since when, and where its working copy is.
func (c Caller) DescribeHold(hold *core.Hold) string {
	since := hold.Since.In(cmp.Or(c.Zone, time.Local)).Format(time.DateTime)
	text := fmt.Sprintf("held by %s since %s", new(UserNames).Name(hold.By), since)
	if hold.Working != "" {
		text += ", with a working copy in " + hold.Working
	} else if hold.Origin != "" {
		text += ", as a working copy from " + hold.Origin
	}
	return text
}
