// Loaded into the built app with --import, to tell the benchmark what its process has used.
process.on('message', () => {
  const { user, system } = process.cpuUsage();
  process.send({ cpuMs: (user + system) / 1000, rssMiB: process.memoryUsage.rss() / 2 ** 20 });
});
process.on('disconnect', () => process.kill(process.pid, 'SIGTERM'));
process.channel.unref();
