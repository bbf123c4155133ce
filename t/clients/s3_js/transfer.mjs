// transfer.mjs ENDPOINT BUCKET FILE...
// Uploads each file in three ways, and downloads it as FILE.BUCKET.

import { createReadStream, createWriteStream } from 'node:fs';
import { readFile } from 'node:fs/promises';
import { basename } from 'node:path';
import { pipeline } from 'node:stream/promises';

import { GetObjectCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { Upload } from '@aws-sdk/lib-storage';
import { getSignedUrl } from '@aws-sdk/s3-request-presigner';

const [endpoint, Bucket, ...files] = process.argv.slice(2);
const client = new S3Client({ endpoint });

for (const file of files) {
  const Key = basename(file);

  await new Upload({ client, params: { Bucket, Key, Body: createReadStream(file) } }).done();

  const { Body } = await client.send(new GetObjectCommand({ Bucket, Key }));
  await pipeline(Body, createWriteStream(`${file}.${Bucket}`));
}

const [, small] = files;

// A stream goes as aws-chunked, with a trailer.
await client.send(new PutObjectCommand({ Bucket, Key: 'streamed', Body: createReadStream(small) }));

const url = await getSignedUrl(client, new PutObjectCommand({ Bucket, Key: 'presigned' }));
const reply = await fetch(url, { method: 'PUT', body: await readFile(small) });

if (!reply.ok) {
  throw new Error(await reply.text());
}
