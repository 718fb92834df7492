package history

import (
	"fmt"

	"github.com/librfs/librfs/core/internal/block"
	"github.com/librfs/librfs/core/internal/edit"
	"github.com/librfs/librfs/core/internal/errs"
	"github.com/librfs/librfs/core/internal/record"
	"github.com/librfs/librfs/core/internal/view"
)

// Permit returns why write control keeps a user from changing the name, or nil. present
// is what has the name now, if anything.
func (h *History) Permit(user uint32, present *record.Descriptor) error {
	switch {
	case !h.Policy.WriteControl || present != nil && !present.Mode.IsRegular():
	case h.Hold != nil && h.Hold.By != user:
		return fmt.Errorf("%w: user %d holds it", errs.ErrNotHolder, h.Hold.By)
	case h.Hold == nil && present != nil:
		return fmt.Errorf("%w, and write control is on", errs.ErrNotHolder)
	}
	return nil
}

// PermitWrite is [History.Permit] for writing a member in place. Damage forbids nothing.
func PermitWrite(in *view.View, user uint32, d *record.Descriptor) error {
	if settings, err := in.Settings(); len(settings) == 0 {
		return block.UnlessDamage(err)
	}
	h, err := ofMember(in, d)
	if h == nil {
		return block.UnlessDamage(err)
	}
	return h.Permit(user, d)
}

// CheckIn gives the member's current version a name, ends any hold, and stores the
// history. It returns that version.
func (loc Location) CheckIn(tx *edit.Tx, name, base, comment string) (*record.Version, error) {
	h := loc.WithCurrent()
	v := h.Current()
	if v.Name != "" {
		return nil, errs.Invalid("nothing has changed since version %s", v.Name)
	}
	if !v.Stored {
		if err := h.Preserve(tx, v, loc.Present); err != nil {
			return nil, err
		}
	}
	if comment != "" {
		e, err := tx.EncodeAttr(v.Owner, []byte(comment))
		if err != nil {
			return nil, err
		}
		v.Attrs = withEntry(v.Attrs, record.CommentAttr, e)
	}
	v.Name, v.Base, v.By = name, base, tx.User
	h.Hold, tx.Adds = nil, true
	h.Store(tx)
	return v, nil
}
