import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { CreateBucketCommand, PutObjectCommand, S3Client } from '@aws-sdk/client-s3';
import { put } from '../files.js';
import { LOOPBACK, until } from '../ports.js';
import { startDaemon } from './daemon.js';

export const S3_WRITER = { accessKeyId: 'WRITERKEY', secretAccessKey: 'writer-secret-0123' };
export const S3_READER = { accessKeyId: 'READERKEY', secretAccessKey: 'reader-secret-0123' };

const PORTS = ['s3', 'master', 'volume', 'filer'].flatMap((part) => [`${part}.port`, `${part}.port.grpc`]);

/** Keeps the SDK from the user's profiles and from any metadata service. */
export const awsIsolation = (folder) => ({
  AWS_EC2_METADATA_DISABLED: 'true',
  AWS_CONFIG_FILE: join(folder, 'no-aws-config'),
  AWS_SHARED_CREDENTIALS_FILE: join(folder, 'no-aws-credentials'),
  AWS_SDK_JS_NODE_VERSION_SUPPORT_WARNING_DISABLED: 'true',
});

/** SeaweedFS on loopback, without telemetry. Anyone may read the bucket `open`; the bucket `closed` needs a key. */
export async function startSeaweedFs(folder) {
  Object.assign(process.env, awsIsolation(folder));
  const data = join(folder, 'seaweedfs');
  mkdirSync(data);
  const keyOf = ({ accessKeyId, secretAccessKey }) => [{ accessKey: accessKeyId, secretKey: secretAccessKey }];
  const identities = [
    { name: 'writer', credentials: keyOf(S3_WRITER), actions: ['Admin', 'Read', 'List', 'Write'] },
    { name: 'reader', credentials: keyOf(S3_READER), actions: ['Read', 'List'] },
    { name: 'anonymous', actions: ['Read:open'] },
  ];
  const flagsOf = (ports) => ({
    ...{ dir: data, ip: LOOPBACK, 'ip.bind': LOOPBACK, ...ports, 's3.port.iceberg': 0 },
    ...{ 'master.telemetry': false, 'master.peers': 'none', 'master.volumeSizeLimitMB': 2048, 'volume.max': 64 },
    ...{ s3: true, 's3.config': put(folder, 's3.json', JSON.stringify({ identities })), 'volume.minFreeSpace': 0 },
    ...{ 'filer.localSocket': join(folder, 'filer.sock'), 's3.localSocket': join(folder, 's3.sock') },
  });
  const argsOf = (ports) => Object.entries(flagsOf(ports)).map(([name, value]) => `-${name}=${value}`);
  const { ports, stop } = await startDaemon('weed', PORTS, (free) => [`-logdir=${data}`, 'server', ...argsOf(free)]);

  const port = ports['s3.port'];
  const endpoint = `http://${LOOPBACK}:${port}`;
  const client = new S3Client({ endpoint, region: 'us-east-1', forcePathStyle: true, credentials: { ...S3_WRITER } });
  const succeeds = (command) => client.send(command).then(Boolean, ({ name }) => name === 'BucketAlreadyOwnedByYou');
  for (const Bucket of ['open', 'closed']) {
    await until(() => succeeds(new CreateBucketCommand({ Bucket })), `the bucket ${Bucket}`);
    await until(() => succeeds(new PutObjectCommand({ Bucket, Key: 'ready', Body: 'x' })), 'a writable volume');
  }
  return { port, endpoint, client, stop };
}
