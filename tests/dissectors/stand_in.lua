-- Just enough of Wireshark's Lua API to run the plugin in a plain interpreter: lua stand_in.lua PLUGIN
-- Each input line is "PORT CODEC HEX". Each output line lists the frame's fields as NAME=VALUE and its findings as !CODE.

local protos, said = {}, nil
local function nothing() end
local function integer(value)
    assert(value == math.floor(value), "not an integer")
    return value
end
local function hex(bytes) return (bytes:gsub(".", function(c) return string.format("%02x", c:byte()) end)) end

local function new_tvb(data)
    local tvb = {}
    function tvb.len() return #data end
    function tvb.raw() return data end
    function tvb.tvb() return tvb end
    tvb.reported_len = tvb.len
    return setmetatable(tvb, {__call = function(_, at, size)
        at, size = integer(at or 0), integer(size or #data)
        assert(at >= 0 and size >= 0 and at + size <= #data, "range is out of bounds")
        return new_tvb(data:sub(at + 1, at + size))
    end})
end

local tree = {visible = true, set_hidden = nothing, set_generated = nothing}
function tree.referenced() return true end
function tree.set_text(_, text) assert(#text < 240) end
function tree.add_proto_expert_info(_, expert) said[#said + 1] = "!" .. expert end
function tree.add(_, field, range, value)
    if field.type == "bytes" then value = hex(range:raw()) end
    if type(value) == "number" then value = string.format("%.0f", integer(value)) end
    if value then said[#said + 1] = field.filter .. "=" .. tostring(value) end
    return tree
end

function Proto(name)
    local handle = {}
    protos[name] = setmetatable({prefs = {}}, {
        __index = {register_heuristic = nothing, dissector = handle},
        __newindex = function(proto, key, value)
            if key ~= "dissector" then return rawset(proto, key, value) end
            function handle.call(_, ...) return value(...) end
        end,
    })
    return protos[name]
end
ProtoField = setmetatable({}, {__index = function(_, kind) return function(filter) return {filter = filter, type = kind} end end})
ProtoExpert = {new = function(name) return name end}
Pref = {enum = function(_, default) return default end}
Field = {new = nothing}
UInt64 = {new = function(low, high) return string.format("0x%08x%08x", high, low) end}
Int64 = UInt64
ByteArray = {new = new_tvb}
DissectorTable = {get = function() return {add = nothing, add_for_decode_as = nothing} end}
base, expert, set_plugin_info, register_postdissector = {}, {severity = {}, group = {}}, nothing, nothing

dofile(arg[1])

local info = {clear = nothing, append = nothing, fence = nothing}
for line in io.lines() do
    local port, codec, digits = line:match("(%d+) (%S+) (%x*)")
    said = {}
    local data = digits:gsub("..", function(pair) return string.char(tonumber(pair, 16)) end)
    local pinfo = {number = 1, port_type = 3, src_port = 1, dst_port = tonumber(port), cols = {info = info}}
    protos[codec].dissector:call(new_tvb(data), pinfo, tree)
    print(table.concat(said, " "))
end
