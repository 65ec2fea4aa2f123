"""The Lua functions that decide how long ticks, and what they are rebuilt from, stay in the store.

skewd:source:<id>     hash of `until` and `kept`: when the last tick that stands on this source expires, and how many
                      never do. For a step with quotes, also its `format`, `input`, `parent` and `past`. A posted
                      snapshot's input is copied here only if that snapshot is deleted, or would expire first.
                      A source may also be a past that several ticks share: see `pasts.py`
skewd:days:<digest>   for one underlying, the id of each day's last tick, and under `newest` that of the last of all

Those ticks are pinned: they do not expire. A pinned record holds, as `pinned`, the life in milliseconds that it gets
when a later tick of its day takes its place.
"""

RECORD, SOURCE, DELETED = "skewd:snapshot:", "skewd:source:", "skewd:deleted:"
ALL, UNDERLYINGS, EXPIRING = "skewd:snapshots", "skewd:underlyings", "skewd:expiring"
ASIDE = 2**52
"""The offset subtracted from a snapshot's score in its underlying's index, if it is stored without becoming the latest.
"""
FORGOTTEN_AT_ONCE = 200
DAY_MS = 86_400_000

FUNCTIONS = f"""
local function clock()
  local time = redis.call('TIME')
  return time[1] * 1000 + math.floor(time[2] / 1000)
end
local function whole(number) return string.format('%.0f', number) end
local function has_input(id)
  return redis.call('HEXISTS', '{SOURCE}' .. id, 'input') + redis.call('HEXISTS', '{RECORD}' .. id, 'input') > 0
end

-- Copy a posted snapshot's input to its source, if ticks stand on it.
local function copy_input(id)
  local source = '{SOURCE}' .. id
  if redis.call('EXISTS', source) == 0 or redis.call('HEXISTS', source, 'input') == 1 then return end
  local stored = redis.call('HMGET', '{RECORD}' .. id, 'format', 'input')
  if stored[2] then redis.call('HSET', source, 'format', stored[1], 'input', stored[2]) end
end

-- Keep a source, and all below it, until the time `wanted`, and for `more_kept` more ticks that never expire.
local function hold(id, wanted, more_kept)
  while id do
    local source = '{SOURCE}' .. id
    local was = redis.call('HMGET', source, 'until', 'parent', 'past')
    if more_kept == 0 and was[1] and tonumber(was[1]) >= wanted then return end
    local last, kept = math.max(tonumber(was[1]) or 1, wanted), redis.call('HINCRBY', source, 'kept', more_kept)
    redis.call('HSET', source, 'until', whole(last))
    local left = redis.call('PTTL', '{RECORD}' .. id)
    if left >= 0 and (kept > 0 or clock() + left < last) then copy_input(id) end
    if kept > 0 then redis.call('PERSIST', source) else redis.call('PEXPIREAT', source, whole(last)) end
    hold(was[3], wanted, more_kept)
    id = was[2]
  end
end
local function hold_sources(id, wanted, more_kept)
  local tick = redis.call('HMGET', '{RECORD}' .. id, 'source', 'past')
  hold(tick[1], wanted, more_kept)
  hold(tick[2], wanted, more_kept)
end

local function expire_tick(id, index, life, more_kept)
  local last, grain = clock() + life, math.ceil(life / 64)  -- rounded up, so that few ticks must extend their sources
  hold_sources(id, grain * math.ceil(last / grain), more_kept)
  redis.call('PEXPIREAT', '{RECORD}' .. id, whole(last))
  redis.call('ZADD', '{EXPIRING}', whole(last), id .. index)
end

-- Let a pinned tick expire again, no sooner than after `least_life`.
local function unpin(id, index, least_life)
  local life = id and redis.call('HGET', '{RECORD}' .. id, 'pinned')
  if not life then return end
  redis.call('HDEL', '{RECORD}' .. id, 'pinned')
  expire_tick(id, index, math.max(life, least_life), -1)
end

-- Make a tick its day's last, and the newest. Earlier days' last ticks get `day_life`, unless that is 0.
local function pin(id, index, day_life)
  local record, days = '{RECORD}' .. id, 'skewd:days:' .. index:sub(-64)
  local tick = redis.call('HMGET', record, 'source', 'as_of')
  if not tick[1] then return end
  local day, left = tick[2]:sub(1, 10), redis.call('PTTL', record)
  if left >= 0 then
    redis.call('PERSIST', record)
    redis.call('HSET', record, 'pinned', math.max(left, 1))
    redis.call('ZREM', '{EXPIRING}', id .. index)
    hold_sources(id, 0, 1)
  end
  local of_its_day, newest = unpack(redis.call('HMGET', days, day, 'newest'))
  redis.call('HSET', days, day, id, 'newest', id)
  if of_its_day ~= id then unpin(of_its_day, index, 0) end
  if newest and newest ~= id and newest ~= of_its_day and day_life > 0 then unpin(newest, index, day_life) end
end

-- The id that `latest:` stands for. If that snapshot has expired, no older one takes its place.
local function latest(index)
  local top = redis.call('ZRANGE', index, -1, -1, 'WITHSCORES')
  return top[1] and tonumber(top[2]) > 0 and redis.call('EXISTS', '{RECORD}' .. top[1]) == 1 and top[1]
end

local function list_snapshot(id, index, is_latest)
  local order = redis.call('INCR', 'skewd:order')
  redis.call('ZADD', '{ALL}', order, id)
  redis.call('ZADD', '{UNDERLYINGS}', 0, index)
  if is_latest then return redis.call('ZADD', index, order, id) end
  redis.call('ZADD', index, 'NX', whole(order - {ASIDE}), id)
end

-- Unlist a batch of expired ticks, and return how many were looked at.
local function forget_expired()
  local due = redis.call('ZRANGEBYSCORE', '{EXPIRING}', 0, '(' .. whole(clock()), 'LIMIT', 0, {FORGOTTEN_AT_ONCE})
  for _, entry in ipairs(due) do
    local id, index = entry:sub(1, 64), entry:sub(65)
    local left = redis.call('PTTL', '{RECORD}' .. id)
    redis.call('ZREM', '{EXPIRING}', entry)
    if left >= 0 then redis.call('ZADD', '{EXPIRING}', whole(clock() + left), entry) end
    if left == -2 then
      redis.call('ZREM', '{ALL}', id)
      if redis.call('ZRANGE', index, -1, -1)[1] ~= id then redis.call('ZREM', index, id) end
    end
  end
  return #due
end
"""
