// Usage: s3_minio ENDPOINT BUCKET FILE...
//
// Uploads each file with minio-go, and downloads it as FILE.BUCKET.
package main

import (
	"context"
	"log"
	"net/url"
	"os"
	"path/filepath"

	"github.com/minio/minio-go/v7"
	"github.com/minio/minio-go/v7/pkg/credentials"
)

func check(err error) {
	if err != nil {
		log.Fatal(err)
	}
}

func main() {
	endpoint, err := url.Parse(os.Args[1])
	check(err)

	client, err := minio.New(endpoint.Host, &minio.Options{
		Creds:           credentials.NewEnvAWS(),
		Secure:          endpoint.Scheme == "https",
		TrailingHeaders: os.Getenv("TRAILERS") != "",
	})
	check(err)

	ctx, bucket := context.Background(), os.Args[2]

	for _, file := range os.Args[3:] {
		key := filepath.Base(file)

		_, err = client.FPutObject(ctx, bucket, key, file, minio.PutObjectOptions{})
		check(err)
		check(client.FGetObject(ctx, bucket, key, file+"."+bucket, minio.GetObjectOptions{}))
	}
}
