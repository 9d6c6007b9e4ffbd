// Exits 0 if the server in this container is ready. The images have no curl.
const port = Number(process.env.TOKUN_PORT) || 3000;
const reply = await fetch(`http://127.0.0.1:${port}/ready`).catch(() => undefined);
process.exit(reply?.ok ? 0 : 1);
