package main

// A database of one gateway's own, and a psql session in it.

import (
	"bufio"
	"crypto/rand"
	"fmt"
	"io"
	"net/url"
	"os"
	"os/exec"
	"strings"
)

type database struct {
	name, uri string
	psql      *exec.Cmd
	in        io.WriteCloser
	out       *bufio.Reader
}

func psql(uri string, arguments ...string) *exec.Cmd {
	command := exec.Command("psql", append([]string{"-XAtq", "-v", "ON_ERROR_STOP=1", uri}, arguments...)...)
	command.Stderr = os.Stderr
	return command
}

func administer(statement string) string {
	return strings.TrimSpace(string(must(psql(setting("BENCH_DATABASE"), "-c", statement).Output())))
}

func newDatabase() *database {
	d := &database{name: "bench_" + strings.ToLower(rand.Text())}
	administer("CREATE DATABASE " + d.name)

	uri := must(url.Parse(setting("BENCH_DATABASE")))
	uri.Path = "/" + d.name
	d.uri = uri.String()

	d.psql = psql(d.uri)
	d.in, d.out = must(d.psql.StdinPipe()), bufio.NewReader(must(d.psql.StdoutPipe()))
	check(d.psql.Start())
	return d
}

func (d *database) drop() {
	check(d.in.Close())
	check(d.psql.Wait())
	administer("DROP DATABASE " + d.name + " WITH (FORCE)")
}

// number runs statements of which the last, and only that, yields a number.
func (d *database) number(statements string) (n float64) {
	must(fmt.Fprintln(d.in, statements+";"))
	must(fmt.Fscanln(d.out, &n))
	return n
}

// transactions counts those that have written something.
func (d *database) transactions() float64 {
	return d.number("SELECT pg_snapshot_xmax(pg_current_snapshot())")
}

// logged is the bytes that the server has put into its write-ahead log.
func (d *database) logged() float64 {
	return d.number("SELECT pg_current_wal_insert_lsn() - '0/0'")
}

func (d *database) connections() float64 {
	return d.number(`SELECT count(*) - 1 FROM pg_stat_activity
		WHERE datname = current_database() AND backend_type = 'client backend'`)
}

// copyUpload makes that many finished uploads, with their parts and objects,
// out of the only one.
func (d *database) copyUpload(count int) {
	// The statement that copies a table's row, with some columns replaced.
	const copyRow = `
		SELECT format('INSERT INTO upload.%[1]s (%%s) OVERRIDING SYSTEM VALUE
		               SELECT %%s FROM (SELECT * FROM upload.%[1]s LIMIT 1) one, generate_series(2, %[2]d) n',
		              string_agg(quote_ident(attname), ', '),
		              string_agg(coalesce($$ %[3]s $$::json->>attname, quote_ident(attname)), ', '))
		  FROM pg_attribute
		 WHERE attrelid = 'upload.%[1]s'::regclass AND attnum > 0 AND NOT attisdropped \gexec
		`
	const id, path = `"public_id": "'upl_' || md5(n::text)"`, `"path": "'upl_' || md5(n::text) || '/file'"`

	made := d.number("SET session_replication_role = replica;" +
		fmt.Sprintf(copyRow, "uploads", count,
			`{"id": "n", "token_digest": "sha256(n::text::bytea)", `+id+`, `+path+`}`) +
		fmt.Sprintf(copyRow, "parts", count, `{"upload_id": "n"}`) +
		fmt.Sprintf(copyRow, "slots", count, `{"upload_id": "n"}`) +
		fmt.Sprintf(copyRow, "objects", count, `{`+id+`, `+path+`}`) +
		fmt.Sprintf("ALTER TABLE upload.uploads ALTER id RESTART %d;", count+1) +
		"VACUUM ANALYZE; CHECKPOINT; SELECT count(*) FROM upload.uploads WHERE state = 'completed'")

	if int(made) != count {
		fail("the database has %.0f finished uploads, not %d", made, count)
	}
}
