;;; gemini-review.el --- Showing a change  -*- lexical-binding: t; -*-

;; SPDX-License-Identifier: GPL-3.0-or-later

;;; Commentary:

;; What the list, the diff, ediff and the review in place all share.

;;; Code:

(require 'diff-mode)
(require 'gemini-check)

;;;; Hunks

(defun gemini--require-pending (task reviews)
  "Return REVIEWS of TASK, or signal an error if there are none."
  (or reviews (user-error "No proposal is pending%s" (gemini--label task " in %s"))))

(defun gemini--hunk-lines (hunk)
  "Return the old and the new lines of HUNK, for a choice, or nil without one."
  (when-let* ((first (car (plist-get hunk :spans)))
              (last (car (last (plist-get hunk :spans)))))
    (list :start (plist-get first :start) :end (plist-get last :end)
          :newStart (plist-get first :newStart) :newEnd (plist-get last :newEnd))))

(defun gemini--split-hunk (task hunk)
  "Have HUNK of TASK shown as a hunk for each changed passage."
  (unless (cdr (plist-get hunk :spans))
    (user-error "This is one passage; to take a part of it, select that in %s"
                (substitute-command-keys "\\[gemini-diff-proposals]")))
  (cl-callf append (gemini--task-split task) (plist-get hunk :ids)))

(defun gemini--unread-p (part)
  "Return non-nil if PART, a hunk or a review, is new in this round and unseen."
  (and (plist-get part :isNew) (not (plist-get part :isSeen))))

(defun gemini--find-new (items parts)
  "Return the first of ITEMS with something unread, or else with something new.
PARTS is a function from an item to its hunks or reviews."
  (seq-some (lambda (test) (seq-find (lambda (item) (seq-some test (funcall parts item))) items))
            (list #'gemini--unread-p (lambda (part) (plist-get part :isNew)))))

(defun gemini--mark-seen (task parts)
  "Note that the user has seen PARTS of TASK, which are hunks or reviews."
  (when-let* ((ids (seq-mapcat (lambda (part)
                                 (and (not (plist-get part :isSeen)) (plist-get part :ids)))
                               parts)))
    (gemini--ask-later task "look" (list :ids (vconcat ids)) #'ignore)))

;;;; Showing a change with overlays

(defconst gemini--change-priority 1000
  "The priority of the overlays of a change, above those of `hl-line-mode'.")

(defun gemini--make-overlay (start end &rest properties)
  "Return an overlay from START to END with PROPERTIES."
  (let ((overlay (make-overlay start end)))
    (pcase-dolist (`(,property ,value) (seq-partition properties 2))
      (overlay-put overlay property value))
    overlay))

(defun gemini--refined-text (text words)
  "Return TEXT as added lines, with WORDS, a list of (FROM TO), set off."
  (let ((shown (propertize (if (string-suffix-p "\n" text) text (concat text "\n"))
                           'face 'diff-added)))
    (pcase-dolist (`(,from ,to) words)
      (add-face-text-property from to 'diff-refine-added nil shown))
    shown))

(defun gemini--show-change (change words)
  "Show CHANGE, whose old and new WORDS differ, and return the overlays."
  (pcase-let ((`(,start ,end ,text) change)
              (`(,old-words ,new-words) words))
    `(,(gemini--make-overlay start end 'face 'diff-removed 'priority gemini--change-priority)
      ,@(and (not (string-empty-p text))
             (list (gemini--show-added end (gemini--refined-text text new-words))))
      ,@(mapcar (pcase-lambda (`(,from ,to))
                  (gemini--make-overlay (+ start from) (+ start to) 'face 'diff-refine-removed
                                        'priority (1+ gemini--change-priority)))
                old-words))))

(defun gemini--show-added (position lines)
  "Show LINES as if they were at POSITION, and return the overlay.
They go before the newline that precedes it.  After that, the first of
them would be shown with the line number of the text at POSITION."
  (if (eq (char-before position) ?\n)
      (let ((face (if (get-char-property (1- position) 'face) 'diff-removed 'default)))
        (gemini--make-overlay (1- position) position 'face 'diff-added
                              'priority (+ 2 gemini--change-priority)
                              'before-string (concat (propertize "\n" 'face face 'cursor t)
                                                     (substring lines 0 -1))))
    (gemini--make-overlay position position
                          'after-string (concat (and (char-before position) "\n") lines))))

;;;; In words

(defun gemini--old-side (review key)
  "Return KEY, `:path' or `:name', of the user's file in REVIEW.
For a rename, that is the old one."
  (plist-get (or (plist-get review :from) review) key))

(defun gemini--review-file (task review)
  "Return the user's file that REVIEW of TASK would change."
  (gemini--file (gemini--old-side review :path) (gemini--task-root task)))

(defun gemini--printable (name)
  "Return the file name NAME as one line."
  (replace-regexp-in-string "[[:cntrl:]]" (lambda (char) (text-char-description (aref char 0)))
                            (gemini--file name "") t t))

(defun gemini--describe-flags (part)
  "Return the words \"new\" and \"seen\", and the remarks, that apply to PART.
PART is a hunk or a review."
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

(defun gemini--describe-notes (review)
  "Return the words for the parts of REVIEW that no hunk can show."
  (mapcar (lambda (note) (propertize (gemini--printable note) 'face 'warning))
          (plist-get review :notes)))

(defun gemini--describe-paths (paths)
  "Return PATHS, without their folders, as one line."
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

(defun gemini--with-font-lock-faces (text)
  "Return TEXT with faces that Font Lock will not remove."
  (pcase-dolist (`(,start ,end ,properties) (object-intervals text))
    (put-text-property start end 'font-lock-face (plist-get properties 'face) text))
  text)

(provide 'gemini-review)
;;; gemini-review.el ends here
