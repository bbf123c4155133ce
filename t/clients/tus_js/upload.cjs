// upload.cjs FILE OPTIONS: uploads a file with tus-js-client, and prints its URL
// and the methods that were used.  OPTIONS is JSON.  With "pauseAt" the upload
// is stopped at that offset and then taken up again.

const fs = require('node:fs');
const tus = require('tus-js-client');

const { pauseAt, ...options } = JSON.parse(process.argv[3]);
const methods = {};
let paused = pauseAt === undefined;

const upload = new tus.Upload(fs.readFileSync(process.argv[2]), {
  ...options,
  retryDelays: [],

  onBeforeRequest(request) {
    methods[request.getMethod()] = (methods[request.getMethod()] ?? 0) + 1;
  },

  onChunkComplete(size, offset) {
    if (!paused && offset >= pauseAt) {
      paused = true;
      upload.abort().then(() => setImmediate(() => upload.start()));
    }
  },

  onSuccess() {
    console.log(JSON.stringify({ url: upload.url, methods }));
  },

  onError(error) {
    console.error(error.message);
    process.exitCode = 1;
  },
});

upload.start();
