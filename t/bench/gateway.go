package main

// The servers that are measured.  They and PostgreSQL get the CPUs in
// BENCH_SERVER_CPUS, and this program has the others.

import (
	"cmp"
	"crypto/tls"
	"crypto/x509"
	_ "embed"
	"fmt"
	"io"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"text/template"
)

//go:embed nginx.conf
var nginxTemplate string

// A server says which gateway a case needs.  A row's cases share equal ones.
type server struct {
	kind     string // module, proxy or tusd
	flag     string // tusd's
	buffer   string // client_body_buffer_size, if not 256k
	partSize int64  // upload_part_size, if not the default
	history  int    // finished uploads in the database
}

var (
	module     = server{kind: "module"}
	proxy      = server{kind: "proxy"}
	tusd       = server{kind: "tusd"}
	tusdNoHash = server{kind: "tusd", flag: "-s3-disable-content-hashes"}
)

type gateway struct {
	server
	store               *store
	database            *database // the module's
	dir                 string
	address, tlsAddress string
	command             *exec.Cmd
	ended               chan struct{}
}

func listen() net.Listener { return must(net.Listen("tcp", "127.0.0.1:0")) }

func onServerCPUs(command ...string) *exec.Cmd {
	return exec.Command("taskset", append([]string{"-c", setting("BENCH_SERVER_CPUS")}, command...)...)
}

func trustGateways() *tls.Config {
	roots := x509.NewCertPool()
	roots.AppendCertsFromPEM(must(os.ReadFile(filepath.Join(setting("BENCH_DIR"), "certificate.pem"))))
	return &tls.Config{RootCAs: roots, ServerName: "localhost"}
}

func (s server) start(to *store) *gateway {
	plain, secure := listen(), listen()
	g := &gateway{
		server:     s,
		store:      to,
		dir:        must(os.MkdirTemp(setting("BENCH_DIR"), s.kind)),
		address:    plain.Addr().String(),
		tlsAddress: secure.Addr().String(),
		ended:      make(chan struct{}),
	}
	check(plain.Close())
	check(secure.Close())

	if s.kind == "tusd" {
		host, port, _ := strings.Cut(g.address, ":")
		g.command = onServerCPUs(append([]string{setting("BENCH_TUSD"), "-host", host, "-port", port,
			"-s3-endpoint", "http://" + to.address, "-s3-bucket", to.bucket, "-s3-object-prefix", to.prefix,
			"-verbose=false", "-show-startup-logs=false"}, strings.Fields(s.flag)...)...)
	} else {
		s.configureNginx(g)
		g.command = onServerCPUs(setting("BENCH_NGINX"), "-p", g.dir, "-c", "nginx.conf", "-e", "stderr")
	}

	for name, stream := range map[string]*io.Writer{"access.log": &g.command.Stdout, "error.log": &g.command.Stderr} {
		log := must(os.OpenFile(filepath.Join(g.dir, name), os.O_CREATE|os.O_WRONLY|os.O_APPEND, 0o600))
		defer log.Close()
		*stream = log
	}

	g.command.SysProcAttr = &syscall.SysProcAttr{Pdeathsig: syscall.SIGTERM}
	g.command.Env = []string{"TMPDIR=" + g.dir, "AWS_REGION=us-east-1", "AWS_EC2_METADATA_DISABLED=true",
		"AWS_ACCESS_KEY_ID=" + to.key.id, "AWS_SECRET_ACCESS_KEY=" + to.key.secret}
	check(g.command.Start())

	go func() {
		if err := g.command.Wait(); err != nil {
			fail("%s: %v", s.kind, err)
		}
		close(g.ended)
	}()

	await(s.kind+" to listen", func() bool {
		conn, err := net.Dial("tcp", g.address)
		return err == nil && conn.Close() == nil
	})

	// The first upload opens connections, and makes the module's tables.
	first := load{protocol: tus{}.upload, files: 1, size: 4 * KiB, width: 1}
	if s.kind == "proxy" {
		first.protocol = plainPut
	}
	first.measure(g)

	if s.history > 0 {
		g.database.copyUpload(s.history)
	}
	return g
}

func (s server) configureNginx(g *gateway) {
	values := map[string]any{
		"Root":       os.Geteuid() == 0,
		"Address":    g.address,
		"TLSAddress": g.tlsAddress,
		"Store":      g.store.address,
		"Path":       g.store.path(),
		"Buffer":     cmp.Or(s.buffer, "256k"),
		"PartSize":   cmp.Or(s.partSize, partSize),
	}
	if s.kind == "module" {
		g.database = newDatabase()
		values["Database"], values["Module"] = g.database.uri, os.Getenv("BENCH_MODULE")
	}

	var conf strings.Builder
	check(template.Must(template.New("").Parse(nginxTemplate)).Execute(&conf, values))

	for name, content := range map[string]string{
		"nginx.conf": conf.String(),
		"keys":       fmt.Sprintf("%s %s inbox\n", gatewayKey.id, gatewayKey.secret),
		"page.html":  strings.Repeat("<p>A static page.\n", 200),
	} {
		check(os.WriteFile(filepath.Join(g.dir, name), []byte(content), 0o600))
	}
}

func (g *gateway) stop() {
	check(g.command.Process.Signal(syscall.SIGTERM))
	<-g.ended
	check(os.RemoveAll(g.dir))
	if g.database != nil {
		g.database.drop()
	}
}
