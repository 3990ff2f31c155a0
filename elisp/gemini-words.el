;;; gemini-words.el --- Reviews in words  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; How every view names a review's file, kind, size and check.

;;; Code:

(require 'gemini-project)

(defun gemini--old-side (review key)
  "Return KEY, `:path' or `:name', of the user's file in REVIEW.
For a rename, that is the old one."
  (plist-get (or (plist-get review :from) review) key))

(defun gemini--printable (name)
  "Return the file name NAME as one line."
  (replace-regexp-in-string "[[:cntrl:]]" (lambda (char) (text-char-description (aref char 0)))
                            (gemini--file name "") t t))

(defun gemini--describe-run (review &optional changed)
  "Say which command last checked REVIEW, and how it ended.
CHANGED means that the proposals have changed since REVIEW was made."
  (let* ((run (plist-get review :lastRun))
         (text (plist-get run :text)))
    (cond ((not run) (propertize "not tested" 'face 'shadow))
          ((plist-get run :isRunning) (propertize text 'face 'warning))
          ((plist-get run :waits)
           (propertize (format "%s (%s; %s runs it)" text (plist-get run :waits)
                               (substitute-command-keys "\\[gemini-check]"))
                       'face 'shadow))
          ((plist-get run :stale) (propertize text 'face 'shadow))
          (changed (propertize (concat "out of date: " text) 'face 'shadow))
          (t (propertize text 'face (if (eql (plist-get run :exitCode) 0) 'success 'error))))))

(defun gemini--describe-looks (part)
  "Return the words for whether PART, a hunk or a review, was seen and remarked on."
  `(,@(and (plist-get part :isNew) (list (propertize "new" 'face 'warning)))
    ,@(and (plist-get part :isSeen) (list (propertize "seen" 'face 'shadow)))
    ,@(mapcar #'gemini--describe-remark (plist-get part :remarks))))

(defun gemini--describe-remark (remark)
  "Return the words for the user's REMARK."
  (propertize (concat "remark: " (gemini--printable remark)) 'face 'font-lock-doc-face))

(defun gemini--describe-kind (review)
  "Say what REVIEW does to its file."
  (if (and (equal (plist-get review :kind) "create") (plist-get review :conflict))
      "recreate"
    (plist-get review :kind)))

(defun gemini--describe-content (review)
  "Return the word for the file of REVIEW if it has no lines, or else nil."
  (cond ((plist-get review :link) "link")
        ((plist-get review :binary) "binary")))

(defun gemini--describe-notes (review)
  "Return the words for the parts of REVIEW that no hunk can show."
  (mapcar (lambda (note) (propertize (gemini--printable note) 'face 'warning))
          (plist-get review :notes)))

(defun gemini--describe-paths (paths)
  "Return the last names of PATHS as one line."
  (gemini--printable (mapconcat #'file-name-nondirectory paths ", ")))

(defun gemini--describe-file (review)
  "Return the name of the file of REVIEW, or both names for a rename."
  (gemini--printable (concat (and (plist-get review :from)
                                  (concat (gemini--old-side review :name) " -> "))
                             (plist-get review :name))))

(defun gemini--describe-proposal (review)
  "Say what REVIEW does, apart from its hunks."
  (string-join `(,(if (plist-get review :from)
                      (concat "rename to " (gemini--printable (plist-get review :name)))
                    (gemini--describe-kind review))
                 ,@(gemini--describe-notes review)
                 ,@(and (plist-get review :conflict) (list (propertize "CONFLICT" 'face 'error))))
               ", "))

(defun gemini--count-columns (change)
  "Return the two columns for the added and removed lines of CHANGE."
  (if (plist-get change :binary)
      (if (plist-get change :link) '("link" "") '("bin" "bin"))
    (list (propertize (format "+%d" (plist-get change :added)) 'face 'success)
          (propertize (format "-%d" (plist-get change :removed)) 'face 'error))))

(defun gemini--describe-size (summary)
  "Say how large the change is that the task of SUMMARY proposes."
  (if-let* ((files (plist-get summary :files)))
      (format "%d file%s %s" (length files) (if (cdr files) "s" "")
              (string-join (gemini--count-columns summary) " "))
    ""))

(defun gemini--describe-cost (summary)
  "Say what the task of SUMMARY has cost, if that is known."
  (if-let* ((cost (plist-get summary :costUsd))) (format "$%.2f" cost) ""))

(defun gemini--describe-keys (keys)
  "Return KEYS, an alist of keys and what they do, as one line."
  (mapconcat (pcase-lambda (`(,key . ,action))
               (concat (propertize key 'face 'help-key-binding) " " action))
             keys "  "))

(provide 'gemini-words)
;;; gemini-words.el ends here
