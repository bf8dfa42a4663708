# Writes the files beside it, as R saves them: Rscript make.R. Every value is invented.
fish <- data.frame(
  date = as.Date(rep(c("2020-12-31", "2021-01-01"), each = 4)),
  sex = factor(c("hona", "hane", NA, "hona", "hane", "hona", "hane", "ok\u00e4nt")),
  length = c(12, 15.5, 24, 27, 13, 22, 26, NA),
  age = c(1L, NA, 2L, 2L, 1L, NA, 2L, NA),
  note = c("a", NA, "c", "d", "e", "f", "g", "h")
)
saveRDS(fish, "frame.rds")
saveRDS(fish, "xz.rds", compress = "xz")
saveRDS(fish, "ascii.rds", ascii = TRUE, compress = FALSE)
saveRDS(structure(fish, class = c("tbl_df", "tbl", "data.frame")), "tibble.rds", version = 2)
timed <- transform(fish, date = as.POSIXct(paste(date, "00:30"), tz = "Europe/Oslo"))
saveRDS(timed[8:1, ], "times.rds", compress = "bzip2")
script <- function() stop("never run")
ports <- data.frame(port = c("A", "B"), boats = 1:2)
save(fish, script, ports, file = "workspace.RData")
other <- fish[1:4, ]
save(fish, other, file = "two.RData")
write.table(fish[8:1, ], "write_table.txt", fileEncoding = "UTF-8")
write.table(fish, "write_table_bare.tsv", sep = "\t", quote = FALSE, fileEncoding = "UTF-8")
write.csv(fish, "write_csv.csv", fileEncoding = "UTF-8")
write.csv2(fish, "write_csv2.csv", fileEncoding = "UTF-8")

key <- table(length = c(10, 10, 10, 20, 20, 20, 30), age = c(1, 1, 2, 2, 2, 3, 3))
saveRDS(key, "key_table.rds")
saveRDS(matrix(key, 3, dimnames = unname(dimnames(key))), "key_matrix.rds")
write.table(as.data.frame.matrix(key), "key.txt")

haul <- data.frame(Quarter = 1L, Country = "AA", Ship = "S1", Gear = "GOV", StNo = c("1", NA), HaulNo = 1:2, Year = 2020L)
HH <- cbind(RecordType = "HH", haul, HaulDur = 30, HaulVal = "V", DataType = c("C", "R"))
HL <- cbind(haul.id = c("a", "b"), RecordType = "HL", haul, SpecCode = 900, SubFactor = c(1, 3), LngtCode = c("1", "."),
            LngtClas = c(15, 250), HLNoAtLngt = c(8, 2))
CA <- cbind(RecordType = "CA", haul, SpecCode = 900, LngtCode = "1", LngtClas = c(15, 25), PlusGr = NA, Age = 1:2, NoAtALK = 2:3)
write.csv(HH, "datras_hh.csv")
write.csv(HL, "datras_hl.csv")
write.table(CA, "datras_ca.csv", sep = ",")
HH$N <- matrix(0, 2, 3)
saveRDS(structure(list(CA = CA, HH = HH, HL = HL), class = "DATRASraw"), "datras.rds")

# Kinds of column and object that a workspace may hold. The last needs the package bit64.
midnights <- function(zone) transform(fish, date = as.POSIXct(format(date), tz = zone))
saveRDS(midnights("CET"), "zone_cet.rds")
Sys.setenv(TZ = "Pacific/Auckland")
saveRDS(midnights(""), "zone_unsaved.rds")
Sys.setenv(TZ = "UTC")
clock <- fish
clock$date <- as.POSIXlt(format(fish$date), tz = "Asia/Tokyo")
saveRDS(clock, "posixlt.rds")
latin <- fish
levels(latin$sex) <- iconv(levels(fish$sex), "UTF-8", "latin1", mark = FALSE)
saveRDS(latin, "latin1.rds", version = 2)
growth <- glm(length ~ age, data = fish, family = Gamma())
curve <- nls(length ~ a * age^b, fish, c(a = 12, b = 1))
fits <- list(line = lm(length ~ age, fish), bytes = as.raw(1:3), where = new.env(), base = .BaseNamespaceEnv)
save(growth, curve, fish, fits, file = "models.RData")
save(growth, fish, fits, file = "models_ascii.RData", ascii = TRUE, compress = TRUE)
long <- fish
long$age <- bit64::as.integer64(fish$age)
saveRDS(long, "integer64.rds")
