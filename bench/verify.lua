-- For wrk. Thread n posts the file n.request, and compares every 200 with n.reply, byte for byte.
-- Its argument is the folder of those files.
local threads = {}

function setup(thread)
  thread:set("id", #threads)
  table.insert(threads, thread)
end

local function read(path)
  local file = assert(io.open(path, "rb"))
  local content = file:read("*a")
  file:close()
  return content
end

function init(args)
  wrk.method = "POST"
  wrk.headers["Content-Type"] = "application/json"
  wrk.body = read(args[1] .. "/" .. id .. ".request")
  expected = read(args[1] .. "/" .. id .. ".reply")
  right, refused, wrong = 0, 0, 0
end

function response(status, headers, body)
  if status == 200 and body == expected then
    right = right + 1
  elseif status == 429 and headers["retry-after"] then
    refused = refused + 1
  else
    wrong = wrong + 1
  end
end

function done(summary, latency)
  local function total(name)
    local sum = 0
    for _, thread in ipairs(threads) do sum = sum + thread:get(name) end
    return sum
  end
  local errors = summary.errors
  print(string.format('{"right":%d,"refused":%d,"failed":%d,"seconds":%f,"p99":%f}',
    total("right"), total("refused"),
    total("wrong") + errors.connect + errors.read + errors.write + errors.timeout,
    summary.duration / 1e6, latency:percentile(99) / 1e3))
end
