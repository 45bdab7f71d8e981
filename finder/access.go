package finder

import (
	"crypto/rand"
	"errors"
	"fmt"
	"io/fs"
	"os"

	"github.com/nats-io/nats-server/v2/server"

	"hlpr/internal/ipc/bus"
	"hlpr/internal/ipc/proc"
	"hlpr/internal/system/privatefile"
)

// checkPrivate refuses a directory in which anyone could plant a password.
func checkPrivate(dir proc.Dir) error {
	info, err := os.Stat(string(dir))
	if err == nil && info.Mode()&0o002 != 0 {
		err = fmt.Errorf("every user may write to %s; give the router a directory of its own", dir)
	}
	return err
}

// account gives a user a password if it has none. The viewer always gets a new one, so that a restart
// shuts out those who may no longer read it.
func account(dir proc.Dir, name string) (*server.User, error) {
	password, err := dir.Password(name)
	if name == bus.Viewer || errors.Is(err, fs.ErrNotExist) || err == nil && password == "" {
		password = rand.Text()
		err = privatefile.Write(dir.PasswordFile(name), []byte(password+"\n"))
	}
	publish, subscribe := bus.Permissions(name)
	return &server.User{Username: name, Password: password, Permissions: &server.Permissions{
		Publish:   &server.SubjectPermission{Allow: publish},
		Subscribe: &server.SubjectPermission{Allow: subscribe},
	}}, err
}

// admitViewers opens what a viewer needs to the directory's group, if the operator has asked for that with the
// set-group-ID bit. The bit has also given these files, which are all new, that group.
func admitViewers(dir proc.Dir) error {
	info, err := os.Stat(string(dir))
	if err != nil || info.Mode()&fs.ModeSetgid == 0 {
		return err
	}
	return errors.Join(os.Chmod(dir.PasswordFile(bus.Viewer), 0o640), os.Chmod(dir.Socket(), 0o660), os.Chmod(dir.BusFile(), 0o640))
}
